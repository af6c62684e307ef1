package resource

import (
	"net/http"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
)

func text(patterns ...string) (c policy.Condition) {
	for _, pattern := range patterns {
		c.Values = append(c.Values, policy.Value{Type: policy.TextType, Text: pattern})
	}
	return c
}

func only(valueType policy.ValueType, value string) policy.Condition {
	return policy.Condition{Values: []policy.Value{{Type: valueType, Text: value}}}
}

// withCondition gives everybody all tools under one condition. The tool open does not say what it takes.
func withCondition(path string, condition policy.Condition) func(*Config) {
	listed := func(name, properties string) policy.ListedTool {
		definition := `{"name":"` + name + `","inputSchema":{"properties":{` + properties + `}}}`
		return policy.ListedTool{Tool: policy.Tool{Name: name}, Definition: []byte(definition)}
	}
	return func(c *Config) {
		c.Server.Rules = []policy.Rule{
			{Who: []string{"*"}, Tools: []string{"*"}, Arguments: map[string]policy.Condition{path: condition}},
			{Who: []string{"user:admin"}, Tools: []string{"*"}},
		}
		c.Server.Catalog.SetListed([]policy.ListedTool{
			{Tool: policy.Tool{Name: "open"}, Definition: []byte(`{"name":"open","inputSchema":{"type":"object"}}`)},
			listed("read_all", ""),
			listed("read_many", `"paths":{}`),
			listed("read_one", `"path":{"type":"string","x-mcp-header":"File"}`),
		})
	}
}

func TestWhichArgumentsMeetACondition(t *testing.T) {
	public := text("/public/*", "../readme")
	upTo100 := policy.Condition{Min: "1", Max: "100"}
	absent := policy.Condition{Absent: true}
	for _, c := range []struct {
		path       string
		condition  policy.Condition
		pass, fail []string
	}{
		{"path", public, []string{
			`{"path":"/public/a"}`, `{"other":1, "path" : "\/public/a/b"}`, `{"p\u0061th":"/public/a"}`,
			`{"path":["/public/a",["/public/b"]]}`, `{"path":"../readme"}`, `{"path":"/public/a","paths":1}`,
		}, []string{
			`{}`, `null`, `[]`, `"{\"path\":\"/public/a\"}"`, `[{"path":"/public/a"}]`,
			`{"path":"/secret"}`, `{"path":"/publicity"}`, `{"path":"/Public/a"}`, `{"path":"/public/../secret"}`,
			`{"path":"/public/\u002e\u002e/secret"}`, `{"path":"/public/%2e%2e/secret"}`,
			`{"path":null}`, `{"path":1}`, `{"path":true}`, `{"path":{"0":"/public/a"}}`,
			`{"path":[]}`, `{"path":[[]]}`, `{"path":["/public/a","/secret"]}`, `{"path":["/public/a",null]}`,
			`{"Path":"/public/a"}`, `{"path":"/public/a","Path":"/secret"}`, `{"PATH":"/secret","path":"/public/a"}`,
			`{"path":"/public/a","pa_th":"/secret"}`, `{"path":"/public/a","path\u0000x":"/secret"}`,
			`{"path":"/public/a","path[]":"/secret"}`, `{"path":"/public/a","__proto__":{}}`,
		}},
		{"q", text("*"), []string{`{"q":""}`, `{"q":"../a\n"}`}, []string{`{}`, `{"q":1}`}},
		{"n", upTo100, []string{`{"n":1}`, `{"n":100}`, `{"n":1e2}`, `{"n":99.5}`, `{"n":[1,2]}`}, []string{
			`{}`, `{"n":0}`, `{"n":-1}`, `{"n":101}`, `{"n":"5"}`, `{"n":true}`, `{"n":[1,101]}`,
			`{"n":100.00000000000000000001}`, `{"n":1e999}`, `{"n":1e999999999}`,
		}},
		{"id", only(policy.NumberType, "9007199254740993"), []string{`{"id":9007199254740993}`},
			[]string{`{"id":9007199254740992}`, `{"id":"9007199254740993"}`}},
		{"id", text("5"), []string{`{"id":"5"}`}, []string{`{"id":5}`}},
		{"dry", only(policy.BoolType, "true"), []string{`{"dry":true}`},
			[]string{`{}`, `{"dry":false}`, `{"dry":"true"}`, `{"dry":1}`}},
		{"dry_run", absent, []string{`{}`, `null`, `[]`, `{"dry":1}`}, []string{
			`{"dry_run":false}`, `{"dry_run":null}`, `{"dry_run":[]}`, `{"dryRun":1}`, `{"dry-run":1}`, `[true]`, `"x"`,
		}},
		{"edits.path", public, []string{
			`{"edits":{"path":"/public/a"}}`, `{"edits":[{"path":"/public/a"},{"path":"/public/b"}],"path":"/"}`,
		}, []string{
			`{"edits":[]}`, `{"edits":null}`, `{"edits":[{"path":"/public/a"},{}]}`, `{"edits.path":"/public/a"}`,
			`{"edits":{"path":"/public/a","Path":"/"}}`, `{"edits":{"path":"/public/a"},"Edits":{"path":"/"}}`,
			`{"edits":{"path":"/public/a"},"edits.path":"/"}`,
		}},
		{"options.force", absent, []string{`{}`, `{"options":null}`, `{"options":{}}`, `{"force":1}`}, []string{
			`{"options":{"force":1}}`, `{"options":[{},{"force":1}]}`, `{"options":"{\"force\":1}"}`,
			`{"options[force]":1}`,
		}},
	} {
		p := protect(t, withCondition(c.path, c.condition))
		decide := func(caller *Caller, arguments string) *Denial {
			return p.Decide(caller, callOf(t, "tools/call", `"name":"open","arguments" : `+arguments), nil)
		}
		for _, arguments := range c.pass {
			if d := decide(reader, arguments); d != nil {
				t.Errorf("%s: %s is refused: %s", c.path, arguments, d.Reason)
			}
		}
		for _, arguments := range c.fail {
			d := decide(reader, arguments)
			if d == nil || !strings.HasPrefix(d.Reason, `rule 1: the argument "`+c.path+`" must be`) {
				t.Errorf("%s: %s gets %+v", c.path, arguments, d)
			}
			if d := decide(admin, arguments); d != nil {
				t.Errorf("%s: the rule without conditions does not let %s pass: %s", c.path, arguments, d.Reason)
			}
		}
	}
}

func TestTheServerFindsNoOtherArgumentsThanTheConditionRead(t *testing.T) {
	p := protect(t, withCondition("path", text("/public/*")))
	const (
		good      = `"arguments":{"path":"/public/a","n":1}`
		unmet     = "forbidden 200 -31403"
		lookalike = "malformed 400 -32600"
		mismatch  = "malformed 400 -32020"
	)
	for _, c := range []struct {
		params string
		header http.Header
		want   string
	}{
		{`"name":"read_one",` + good, nil, passes},
		{`"name":"read_one"`, nil, unmet},
		{`"name":"read_one",` + good + `,"Arguments":{"path":"/"}`, nil, lookalike},
		{`"name":"read_one","argumentſ":{"path":"/"},` + good, nil, lookalike},
		{`"name":"read_one",` + good + `,"arguments.path":"/"`, nil, lookalike},

		{`"name":"read_one",` + good, http.Header{"Mcp-Param-File": {"/public/a"}}, passes},
		{`"name":"read_one",` + good, http.Header{"Mcp-Param-File": {"=?base64?L3B1YmxpYy9h?="}}, passes},
		{`"name":"read_one",` + good, http.Header{"Mcp-Param-File": {"/"}}, mismatch},
		{`"name":"read_one",` + good, http.Header{"Mcp-Param-File": {"/public/a", "/"}}, mismatch},
		{`"name":"read_one","arguments":{"path":"/public/a","fi_le":"/"}`,
			http.Header{"Mcp-Param-Fi_le": {"/"}}, mismatch},
		{`"name":"open",` + good, http.Header{"Mcp-Param-Path": {"/public/a"}, "Mcp-Param-N": {"1"}}, passes},
		{`"name":"open",` + good, http.Header{"Mcp-Param-Path": {"/"}}, mismatch},
		{`"name":"open",` + good, http.Header{"Mcp-Param-File": {"/"}}, mismatch},

		{`"name":"open",` + good, http.Header{"Mcp-Param-Path": {"/public/a"}, "Mcp-Param-Pa_th": {"/"}}, mismatch},

		{`"name":"unlisted","arguments":{"path":"/public/a","paths":["/"]}`, nil, unmet},
		{`"name":"read_many","arguments":{"path":"/public/a","paths":["/"]}`, nil, unmet},
		{`"name":"read_all",` + good, nil, unmet},
		{`"name":"Read_Many","arguments":{"path":"/public/a","paths":["/"]}`, nil, unmet},
	} {
		call := callOf(t, "tools/call", c.params)
		if got := describe(p.Decide(reader, call, c.header)); got != c.want {
			t.Errorf("%s with %v: got %s, want %s", c.params, c.header, got, c.want)
		}
		if d := p.Decide(admin, call, c.header); d != nil {
			t.Errorf("%s with %v is refused where no condition reads it: %s", c.params, c.header, d.Reason)
		}
	}
}

func TestAToolThatIsNotListedMeetsAConditionOnlyByItsName(t *testing.T) {
	p := protect(t, func(c *Config) {
		withCondition("path", text("/public/*"))(c)
		c.Server.Rules[0].Tools = []string{"read_*", "stat"}
		c.Server.Catalog = new(policy.Catalog) // the backend has never answered
	})
	const arguments = `"arguments":{"path":"/public/a","paths":["/secret"]}`
	d := p.Decide(reader, callOf(t, "tools/call", `"name":"read_many",`+arguments), nil)
	if d == nil || !strings.Contains(d.Reason, "the server has not listed this tool") {
		t.Errorf("by a pattern: got %+v", d)
	}
	if d := p.Decide(reader, callOf(t, "tools/call", `"name":"stat",`+arguments), nil); d != nil {
		t.Errorf("by its name: %s", d.Reason)
	}
}

func TestAConditionComparesOnlySoMuch(t *testing.T) {
	list := func(item string, n int) string { return "[" + strings.Repeat(item+",", n-1) + item + "]" }
	path := func(size int) string { return `"/public/` + strings.Repeat("a", size-len(`"/public/"`)) + `"` }
	for _, c := range []struct {
		name      string
		condition policy.Condition
		value     string
		passes    bool
	}{
		{"the most numbers", policy.Condition{Max: "9"}, list("1", 10_000), true},
		{"too many numbers", policy.Condition{Max: "9"}, list("1", 10_001), false},
		{"the longest text", text("/public/*"), path(1 << 20), true},
		{"too long a text", text("/public/*"), path(1<<20 + 1), false},
		{"too much text in a list", text("/public/*"), list(path(1<<19), 3), false},
		{"any text", text("*"), list(path(200), 10_001), true},
	} {
		p := protect(t, withCondition("a", c.condition))
		d := p.Decide(reader, callOf(t, "tools/call", `"name":"open","arguments":{"a":`+c.value+`}`), nil)
		if (d == nil) != c.passes || (d != nil && !strings.Contains(d.Reason, errTooLarge.Error())) {
			t.Errorf("%s: got %+v", c.name, d)
		}
	}
}

func TestRulesAreMatchedAgainstOnlySoManyURIs(t *testing.T) {
	uri := `"file:///public/` + strings.Repeat("a", 1<<19) + `"`
	for uris, want := range map[string]string{uri: passes, uri + "," + uri: "malformed 400 -32602"} {
		call := callOf(t, mcpwire.MethodListen, `"notifications":{"resourceSubscriptions":[`+uris+`]}`)
		if got := describe(protect(t, nil).Decide(reader, call, nil)); got != want {
			t.Errorf("%d bytes: got %s, want %s", len(uris), got, want)
		}
	}
}

func TestEmptySchemasForAllToolsSayNothing(t *testing.T) {
	p := protect(t, withCondition("query", text("a")))
	if d := p.Decide(reader, callOf(t, "tools/call", `"name":"read_all","arguments":{"query":"a"}`), nil); d != nil {
		t.Errorf("refused: %s", d.Reason)
	}
}

func TestAnUnmetConditionIsAToolErrorThatQuotesNoValue(t *testing.T) {
	p := protect(t, withCondition("path", text("/public/*")))
	call := callOf(t, "tools/call", `"name":"open","arguments":{"path":"/public/../hush"}`)
	d := p.Decide(user("reader", ""), call, revisionHeader(true)) // it comes before the challenge for a scope
	const want = `{"content":[{"type":"text","text":"Not run: you may call the tool open only with ` +
		`certain arguments. In this call, the argument \"path\" must be text that matches \"/public/*\", but it has ` +
		`a .. segment, an encoded form of one, or a control character."}],"isError":true,"resultType":"complete"}`
	if string(d.Result) != want || strings.Contains(d.Reason, "hush") {
		t.Errorf("got %s, because %s", d.Result, d.Reason)
	}
	if !p.CouldUse(reader, policy.Tools, "open") {
		t.Error("the condition hides the tool")
	}
}

func TestAnUnknownMethodIsNoWayAroundWhatHoldsForTools(t *testing.T) {
	all := []string{"*"}
	everything := policy.Rule{Who: all, Tools: all, Prompts: all, Resources: all}
	conditional := everything
	conditional.Arguments = map[string]policy.Condition{"force": {Absent: true}}
	for name, change := range map[string]func(*policy.Server){
		"nothing":     func(*policy.Server) {},
		"a condition": func(s *policy.Server) { s.Rules = []policy.Rule{conditional} },
		"an approval": func(s *policy.Server) { s.Approvals = []policy.Approval{{Tools: []string{"run"}}} },
		"a limit":     func(s *policy.Server) { s.Limits = []policy.Limit{{Tools: []string{"run"}}} },
		"blocking":    func(s *policy.Server) { s.ToolChanges = policy.ChangesBlock },
	} {
		p := protect(t, func(c *Config) {
			c.Server.Rules = []policy.Rule{everything}
			change(c.Server)
		})
		d := p.Decide(admin, callOf(t, "Tools/Call", `"name":"run"`), nil)
		if (d == nil) != (name == "nothing") {
			t.Errorf("with %s: %s", name, describe(d))
		}
	}
}

func TestEachRefusalHasItsReason(t *testing.T) {
	p := protect(t, nil)
	for _, c := range []struct {
		caller               *Caller
		method, params, want string
	}{
		{reader, mcpwire.MethodCallTool, `"name":"typo"`, "no such tool"},
		{reader, mcpwire.MethodCallTool, `"name":"run"`, "no rule that names this caller allows this tool"},
		{reader, mcpwire.MethodCallTool, `"name":"read_secret"`, `rule 2 takes it away with "!read_secret"`},
		{admin, mcpwire.MethodCallTool, `"name":"` + strings.Repeat("a", 128<<10+1) + `"`, "the name is too long"},
		{outsider, mcpwire.MethodCallTool, `"name":"run"`, "no rule names this caller"},
		{outsider, mcpwire.MethodPing, ``, "no rule names this caller"},
		{user("admin", ""), mcpwire.MethodCallTool, `"name":"run"`, "the token lacks the scope run"},
		{user("admin", "run", "read_file"), mcpwire.MethodCallTool, `"name":"run"`, "the client's maximum scopes"},
		{reader, mcpwire.MethodReadResource, `"uri":"file:///x"`, "names this caller allows this resource"},
		{reader, mcpwire.MethodGetPrompt, ``, "params must have the name"},
		{runner, mcpwire.MethodListPrompts, ``, "no rule that names this caller allows any prompt"},
		{reader, "vendor/run", ``, "Usher does not know the method"},
	} {
		d := p.Decide(c.caller, callOf(t, c.method, c.params), nil)
		if d == nil || !strings.Contains(d.Reason, c.want) {
			t.Errorf("%s %s: got %+v, want %q", c.method, c.params, d, c.want)
		}
	}
}
