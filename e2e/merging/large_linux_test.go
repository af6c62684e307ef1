package merging_test

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

const (
	hugeResultMiB = 100
	hugeFiller    = "~" // which nothing else in a reply has
)

// hugeMember is a server with one revision, whose tool has a result of hugeResultMiB.
type hugeMember struct {
	isModern bool
	asEvent  bool
}

func (m hugeMember) serve(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	request, _ := mcpwire.Parse(body)
	switch {
	case r.Method != http.MethodPost:
		w.WriteHeader(http.StatusMethodNotAllowed)
	case m.isModern != mcpwire.IsModern(r.Header):
		w.WriteHeader(http.StatusBadRequest)
	case request.Method == mcpwire.MethodDiscover:
		w.Header().Set("Content-Type", mcpwire.TypeJSON)
		_, _ = w.Write(mcpwire.Response(request.ID, mcpwire.StandIn{Name: "huge"}.DiscoverResult(true)).Bytes())
	case request.Method != mcpwire.MethodCallTool:
		r.Body = io.NopCloser(bytes.NewReader(body))
		rig.Answer(w, r)
	case m.asEvent:
		w.Header().Set("Content-Type", mcpwire.TypeEventStream)
		writeHugeResult(w, "data: ", request.ID)
	default:
		w.Header().Set("Content-Type", mcpwire.TypeJSON)
		writeHugeResult(w, "", request.ID)
	}
}

// writeHugeResult puts what a merge has to change after the text. The TypeScript SDK writes the id last too.
func writeHugeResult(w io.Writer, before string, id []byte) {
	_, _ = io.WriteString(w, before+`{"result":{"content":[{"type":"text","text":"`)
	part := bytes.Repeat([]byte(hugeFiller), 1<<20)
	for range hugeResultMiB {
		_, _ = w.Write(part)
	}
	const end = `"},{"type":"resource_link","name":"a","uri":"file:///a"}]},"jsonrpc":"2.0","id":%s}` + "\n\n"
	_, _ = fmt.Fprintf(w, end, id)
}

// fillerCounter keeps all that is written to it but the filler, which it counts.
type fillerCounter struct {
	count int
	rest  bytes.Buffer
}

func (c *fillerCounter) Write(p []byte) (int, error) {
	count := bytes.Count(p, []byte(hugeFiller))
	c.count += count
	if count < len(p) {
		c.rest.Write(bytes.ReplaceAll(p, []byte(hugeFiller), nil))
	}
	return len(p), nil
}

// peakMiB returns the most memory that u has had.
func peakMiB(t *testing.T, u *rig.Usher) int {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", u.PID()))
	_, peak, _ := strings.Cut(string(status), "VmHWM:")
	var kib int
	if _, scanErr := fmt.Sscan(peak, &kib); scanErr != nil {
		t.Fatal(cmp.Or(err, scanErr))
	}
	return kib >> 10
}

func TestAHugeResultPassesThroughAMergeInBoundedMemory(t *testing.T) {
	t.Parallel()
	members := map[string]hugeMember{
		"oldjson":  {},
		"oldevent": {asEvent: true},
		"newjson":  {isModern: true},
		"newevent": {isModern: true, asEvent: true},
	}
	yaml := "servers:\n  all: {path: /mcp, merge: [oldjson, oldevent, newjson, newevent]}\n"
	for name, member := range members {
		yaml += fmt.Sprintf("  %s: {backend: %q}\n", name, rig.NewBackend(t, member.serve).URL)
	}
	// By itself Usher lets some 50 MiB of garbage gather, which the race detector multiplies.
	u := rig.Start(t, rig.Options{YAML: yaml, Env: []string{"GOGC=100"}})
	token := u.Register(t, nil).Login(url.Values{"resource": {u.MCP}}).Access
	session := rig.Initialize(t, u.MCP, token).Want(http.StatusOK).Header.Get(mcpwire.HeaderSession)
	before := peakMiB(t, u)

	for name := range members {
		t.Run(name+" in a session", func(t *testing.T) {
			wantHugeResult(t, u, token, name, "", mcpwire.HeaderSession, session)
		})
		t.Run(name+" without one", func(t *testing.T) {
			meta := fmt.Sprintf(`,"_meta":{%q:%q,%q:{}}`,
				mcpwire.MetaVersion, mcpwire.Modern, mcpwire.MetaClientCapabilities)
			wantHugeResult(t, u, token, name, meta, mcpwire.HeaderVersion, mcpwire.Modern,
				mcpwire.HeaderMethod, mcpwire.MethodCallTool, mcpwire.HeaderName, name+"_echo")
		})
	}
	grown := peakMiB(t, u) - before
	t.Logf("the peak has grown by %d MiB", grown)
	if grown > hugeResultMiB*3/4 {
		t.Error("that is too much")
	}
}

func wantHugeResult(t *testing.T, u *rig.Usher, token, member, meta string, headers ...string) {
	const call = `{"jsonrpc":"2.0","id":"mine","method":"tools/call","params":{"name":"%s_echo","arguments":{}%s}}`
	headers = append(headers, "Authorization", "Bearer "+token,
		"Content-Type", mcpwire.TypeJSON, "Accept", "application/json, text/event-stream")
	request := rig.Request(t, http.MethodPost, u.MCP, fmt.Sprintf(call, member, meta), headers...)
	res, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = res.Body.Close() }()
	var got fillerCounter
	if _, err := io.Copy(&got, res.Body); err != nil || got.count != hugeResultMiB<<20 {
		t.Fatalf("%d bytes of the text came, and %v: %.500s", got.count, err, &got.rest)
	}

	response, err := mcpwire.NewReplyReader(&got.rest, mcpwire.IsEventStream(res.Header)).Next()
	if err != nil {
		t.Fatal(err)
	}
	link := `"uri":"usher://` + member + `/file:///a"`
	if string(response.ID) != `"mine"` || !bytes.Contains(response.Start, []byte(link)) {
		t.Errorf("without its text, the response is %s", response.Start)
	}
}
