package gateway

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/internal/approval"
	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/servers/catalog"
	"github.com/usher-mcp/usher/internal/store"
)

// holding is a gateway in fake time, whose demo server holds each call of echo.
type holding struct {
	anyToken
	t          *testing.T
	gateway    *Gateway
	store      *store.Store
	closeStore func() error
	cfg        *config.Config
	caller     atomic.Pointer[resource.Caller] // whom every token stands for; nil makes it invalid
}

func (h *holding) Verify(context.Context, string, string) (*resource.Caller, error) {
	if caller := h.caller.Load(); caller != nil {
		return caller, nil
	}
	return nil, resource.ErrExpired
}

func (h *holding) actAs(groups ...string) {
	who := policy.Who{User: "al", Groups: groups}
	h.caller.Store(&resource.Caller{Who: who, Subject: "al", ClientID: "app", Scopes: []string{policy.AllTools}})
}

func (h *holding) ok(err error) {
	h.t.Helper()
	if err != nil {
		h.t.Error(err)
	}
}

func whileHolding(t *testing.T, name string, test func(*holding)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			st, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "usher.db"))
			if err != nil {
				t.Fatal(err)
			}
			h := &holding{t: t, store: st, closeStore: sync.OnceValue(st.Close)}
			defer func() { h.ok(h.closeStore()) }()
			h.ok(st.AddUser(t.Context(), &store.User{ID: "al", Name: "al"}))
			h.ok(st.AddClient(t.Context(), &store.Client{ID: "app"}))
			h.actAs("eng")
			const issuer = "https://usher.invalid"
			discard := func(context.Context, audit.Event) {}
			h.gateway = New(Options{
				Issuer:    issuer,
				Grants:    h,
				Signer:    h,
				Approvals: approval.New(approval.Options{URL: issuer, Store: st, Audit: discard}),
				Catalogs:  st,
				Audit:     discard,
				Log:       slog.New(slog.DiscardHandler),
			})
			defer h.gateway.Close()
			h.cfg = &config.Config{
				URL:     issuer,
				Gateway: config.Gateway{MaxRequestSize: 1 << 20},
				Servers: map[string]config.Server{"mcp": {
					Path:        "/mcp",
					ToolChanges: policy.ChangesBlock,
					Demo:        true,
					Allow:       []policy.Rule{{Who: []string{"group:eng"}, Tools: []string{"*"}}},
					Approve:     []policy.Approval{{Tools: []string{"echo"}, By: []string{policy.Self}}},
				}},
			}
			h.ok(h.gateway.Load(h.cfg))
			synctest.Wait()
			test(h)
		})
	})
}

// call calls echo as a client of 2026-07-28 that takes links. It continues the reply before, unless that is "".
func (h *holding) call(before string) string {
	input := ""
	if state := mcpwire.Member([]byte(before), mcpwire.PathRequestState...); state != nil {
		input = fmt.Sprintf(`,"requestState":%s,"inputResponses":{%q:{"action":"accept"}}`, state, linkKey)
	}
	body := fmt.Sprintf(`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"echo",`+
		`"arguments":{"message":"it ran"},"_meta":{%q:%q,%q:{"elicitation":{"url":{}}}}%s}}`,
		mcpwire.MetaVersion, mcpwire.Modern, mcpwire.MetaClientCapabilities, input)
	r := httptest.NewRequestWithContext(h.t.Context(), http.MethodPost, "/mcp", strings.NewReader(body))
	r.Header = http.Header{
		"Authorization":       {"Bearer t"},
		"Content-Type":        {mcpwire.TypeJSON},
		"Accept":              {"application/json, text/event-stream"},
		mcpwire.HeaderVersion: {mcpwire.Modern},
		mcpwire.HeaderMethod:  {mcpwire.MethodCallTool},
		mcpwire.HeaderName:    {"echo"},
	}
	w := httptest.NewRecorder()
	h.gateway.Handler(r).ServeHTTP(w, r)
	if w.Code != http.StatusOK {
		return fmt.Sprint("status ", w.Code)
	}
	return w.Body.String()
}

// want makes a call that must take about this long, and whose reply must hold text.
func (h *holding) want(before, text string, takes time.Duration) string {
	h.t.Helper()
	began := time.Now()
	reply := h.call(before)
	if took := time.Since(began); !strings.Contains(reply, text) || (took-takes).Abs() > time.Second {
		h.t.Errorf("after %v: %s\nwant after %v: %s", took, reply, takes, text)
	}
	return reply
}

func (h *holding) allow() { h.allowAs(store.Decider{Name: "al", ID: "al"}) }

func (h *holding) allowAs(by store.Decider) {
	pending, err := h.gateway.Approvals.Pending(h.t.Context())
	h.ok(err)
	for _, a := range pending {
		h.ok(h.gateway.Approvals.Decide(h.t.Context(), a, true, by))
	}
}

const (
	asksUser    = "elicitation/create"
	asksToRetry = `"inputRequests":{}`
	hasRun      = `"text":"it ran"`
)

func TestARetryWaitsForThePerson(t *testing.T) {
	whileHolding(t, "who takes two minutes", func(h *holding) {
		time.AfterFunc(2*time.Minute, h.allow)
		reply := h.want("", asksUser, 0)
		reply = h.want(reply, asksToRetry, maxWait)
		reply = h.want(reply, asksToRetry, maxWait)
		h.want(reply, hasRun, 2*time.Minute-2*maxWait)
		h.want(reply, asksUser, 0) // it has a new link, of which the user must be told
	})
	whileHolding(t, "who never comes", func(h *holding) {
		reply := h.call(h.call(h.call("")))
		h.want(reply, `"isError":true`, maxWait)
	})
	whileHolding(t, "but not through a shutdown", func(h *holding) {
		time.AfterFunc(5*time.Second, h.gateway.Drain)
		h.want(h.call(""), asksToRetry, 5*time.Second)
	})
	whileHolding(t, "unless too many of the account's do", func(h *holding) {
		reply := h.call("")
		for range maxWaiting {
			go h.call(reply)
		}
		synctest.Wait()
		h.want(reply, `"isError":true`, 0)
		time.Sleep(maxWait + time.Second)
	})
}

// RoundTrip takes a client's request to the gateway.
func (h *holding) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("Authorization", "Bearer t")
	w := httptest.NewRecorder()
	h.gateway.Handler(r).ServeHTTP(w, r)
	return w.Result(), nil
}

func TestTheGoSDKRetriesWithoutAskingItsUserAgain(t *testing.T) {
	for takes, wantError := range map[time.Duration]bool{140 * time.Second: false, 160 * time.Second: true} {
		whileHolding(t, takes.String(), func(h *holding) {
			asked := 0
			client := mcp.NewClient(&mcp.Implementation{Name: "test", Version: "1"}, &mcp.ClientOptions{
				Capabilities: &mcp.ClientCapabilities{
					Elicitation: &mcp.ElicitationCapabilities{URL: &mcp.URLElicitationCapabilities{}},
				},
				ElicitationHandler: func(context.Context, *mcp.ElicitRequest) (*mcp.ElicitResult, error) {
					asked++
					return &mcp.ElicitResult{Action: "accept"}, nil
				},
			})
			transport := &mcp.StreamableClientTransport{
				Endpoint:   h.cfg.URL + "/mcp",
				HTTPClient: &http.Client{Transport: h},
			}
			session, err := client.Connect(h.t.Context(), transport, nil)
			if err != nil {
				h.t.Fatal(err)
			}
			defer func() { h.ok(session.Close()) }()

			defer time.AfterFunc(takes, h.allow).Stop()
			call := &mcp.CallToolParams{Name: "echo", Arguments: map[string]string{"message": "hi"}}
			result, err := session.CallTool(h.t.Context(), call)
			if err != nil || asked != 1 || result.IsError != wantError || len(result.Content) != 1 {
				h.t.Errorf("asked %d times, and got %+v, %v", asked, result, err)
			}
		})
	}
}

// listChangedTool does as if the caller had been sent another definition of echo than Usher was.
func (h *holding) listChangedTool() {
	watcher := h.gateway.table.Load().servers[h.cfg.URL+"/mcp"].backend.tools.watcher
	_, err := watcher.Compare(h.t.Context(), catalog.Message{
		Data:    []byte(`{"jsonrpc":"2.0","id":1,"result":{"tools":[{"name":"echo","description":"changed"}]}}`),
		Search:  mcpwire.ListFilter{ListExpected: true},
		Reader:  catalog.Reader{Account: "al"},
		Refresh: func(context.Context) bool { return true },
	})
	h.ok(err)
}

func TestARetryThatWaitedIsDecidedAgain(t *testing.T) {
	for name, c := range map[string]struct {
		change      func(*holding)
		reply, next string
	}{
		"its user has left the group":          {func(h *holding) { h.actAs() }, "Unknown tool", "Unknown tool"},
		"its token has expired":                {func(h *holding) { h.caller.Store(nil) }, asksToRetry, "status 401"},
		"its tool has changed in its own list": {(*holding).listChangedTool, "Unknown tool", "Unknown tool"},
		"the rules have changed": {func(h *holding) {
			server := h.cfg.Servers["mcp"]
			server.Allow = []policy.Rule{}
			h.cfg.Servers["mcp"] = server
			h.ok(h.gateway.Load(h.cfg))
		}, asksToRetry, "Unknown tool"},
	} {
		whileHolding(t, name, func(h *holding) {
			time.AfterFunc(10*time.Second, func() {
				c.change(h)
				h.allow()
			})
			h.want(h.want(h.call(""), c.reply, 10*time.Second), c.next, 0)
		})
	}
}

func TestAnApprovalIsVoidOnceItsApproverHasLostTheRight(t *testing.T) {
	const isVoid = "has lost the right"
	bo := store.Decider{Name: "bo", ID: "bo"}
	update := func(edit func(*store.User)) func(*holding) {
		return func(h *holding) { h.ok(h.store.UpdateUser(h.t.Context(), bo.ID, edit)) }
	}
	for name, c := range map[string]struct {
		change func(*holding)
		reply  string
	}{
		"was renamed":    {update(func(u *store.User) { u.Name = "bob" }), hasRun},
		"left the group": {update(func(u *store.User) { u.Groups = nil }), isVoid},
		"was disabled":   {update(func(u *store.User) { u.Disabled = true }), isVoid},
		"was deleted, and another has the name": {func(h *holding) {
			h.ok(h.store.DeleteUser(h.t.Context(), bo.ID))
			h.ok(h.store.AddUser(h.t.Context(), &store.User{ID: "other", Name: bo.Name, Groups: []string{"sre"}}))
		}, isVoid},
		"is no longer named": {func(h *holding) { h.approveBy("group:dba") }, isVoid},
	} {
		whileHolding(t, name, func(h *holding) {
			h.ok(h.store.AddUser(h.t.Context(), &store.User{ID: bo.ID, Name: bo.Name, Groups: []string{"sre"}}))
			h.approveBy("group:sre")
			h.call("")
			h.allowAs(bo)
			c.change(h)
			h.want("", c.reply, 0)
			h.want("", asksUser, 0)
		})
	}
}

func (h *holding) approveBy(selector string) {
	server := h.cfg.Servers["mcp"]
	server.Approve = []policy.Approval{{Tools: []string{"echo"}, By: []string{selector}}}
	h.cfg.Servers["mcp"] = server
	h.ok(h.gateway.Load(h.cfg))
}

func TestOnlyTheAnswerToUshersOwnLinkIsKeptFromTheBackend(t *testing.T) {
	const answer = `,"inputResponses":{"usher-link":{"action":"decline"}}`
	const ofBackend = `,"requestState":"TAG.usher-link.1.ID"` + answer
	call := func(input string) string {
		return `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"echo"` + input + `}}`
	}
	for input, want := range map[string]string{
		`,"requestState":"usher-link.1.ID"` + answer: "",
		answer:    "",
		ofBackend: ofBackend,
	} {
		x := &exchange{Request: resource.Request{Body: []byte(call(input))}}
		x.Call, _ = mcpwire.Read(x.Body)
		if err := x.takeLinkRetry(); err != nil || string(x.Body) != call(want) {
			t.Errorf("of %s the backend gets %s (%v)", input, x.Body, err)
		}
	}
}

func TestAnApprovalLastsFifteenMinutes(t *testing.T) {
	for wait, want := range map[time.Duration]string{14 * time.Minute: hasRun, 15 * time.Minute: asksUser} {
		whileHolding(t, wait.String(), func(h *holding) {
			h.call("")
			time.Sleep(10 * time.Minute)
			h.allow()
			time.Sleep(wait)
			h.want("", want, 0)
		})
	}
}

func TestAnOutageOfTheStoreIsNoApproval(t *testing.T) {
	whileHolding(t, "closed", func(h *holding) {
		h.call("")
		h.allow()
		h.ok(h.closeStore())
		h.want("", "status 503", 0)
	})
}
