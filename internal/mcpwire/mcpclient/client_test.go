package mcpclient

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// addsMember gives each tool a member that no SDK knows.
type addsMember struct{ http.ResponseWriter }

func (w addsMember) Write(p []byte) (int, error) {
	_, err := w.ResponseWriter.Write(bytes.ReplaceAll(p, []byte(`"inputSchema"`), []byte(`"x-new":1.50,"inputSchema"`)))
	return len(p), err
}

func (w addsMember) Flush() { _ = http.NewResponseController(w.ResponseWriter).Flush() }

func twoPages(*http.Request) *mcp.Server {
	server := mcp.NewServer(&mcp.Implementation{Name: "test", Version: "1"}, &mcp.ServerOptions{PageSize: 1})
	nothing := func(context.Context, *mcp.CallToolRequest, struct{}) (*mcp.CallToolResult, any, error) {
		return nil, nil, nil
	}
	mcp.AddTool(server, &mcp.Tool{Name: "a"}, nothing)
	mcp.AddTool(server, &mcp.Tool{Name: "b"}, nothing)
	return server
}

func connectTo(t *testing.T, h http.Handler, preferSession bool) (*Session, error) {
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h.ServeHTTP(addsMember{w}, r)
	}))
	t.Cleanup(web.Close)
	return Connect(t.Context(), Config{
		Name:          "test",
		Endpoint:      web.URL,
		HTTP:          web.Client(),
		PreferSession: preferSession,
	})
}

func TestWholeDefinitionsComeOverEveryTransport(t *testing.T) {
	stateless := &mcp.StreamableHTTPOptions{Stateless: true, JSONResponse: true}
	for name, c := range map[string]struct {
		handler       http.Handler
		preferSession bool
		revision      string
	}{
		"JSON":                {mcp.NewStreamableHTTPHandler(twoPages, stateless), false, mcpwire.Modern},
		"a session preferred": {mcp.NewStreamableHTTPHandler(twoPages, stateless), true, mcpwire.LastWithSessions},
		"events":              {mcp.NewStreamableHTTPHandler(twoPages, nil), false, mcpwire.LastWithSessions},
		"HTTP+SSE":            {mcp.NewSSEHandler(twoPages, nil), false, mcpwire.LastWithSessions},
	} {
		t.Run(name, func(t *testing.T) {
			session, err := connectTo(t, c.handler, c.preferSession)
			if err != nil {
				t.Fatal(err)
			}
			defer session.Close()
			if got := session.sdk.InitializeResult().ProtocolVersion; got != c.revision {
				t.Errorf("the revision is %s", got)
			}
			cursor := ""
			for _, want := range []string{"a", "b"} {
				page, err := session.ListTools(t.Context(), cursor)
				if err != nil || len(page.Tools) != 1 {
					t.Fatalf("got %+v, %v", page, err)
				}
				definition := page.Tools[0].Definition
				added := string(mcpwire.Member(definition, "x-new"))
				if page.Tools[0].Name != want || mcpwire.StringMember(definition, "name") != want || added != "1.50" {
					t.Errorf("%s is defined as %s", want, definition)
				}
				cursor = page.NextCursor
			}
			if cursor != "" {
				t.Errorf("the last page has the cursor %q", cursor)
			}
		})
	}
}

func TestTheFirstAttemptsErrorIsReported(t *testing.T) {
	_, err := connectTo(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		if r.Method == http.MethodPost {
			w.WriteHeader(http.StatusTeapot)
		} else {
			w.WriteHeader(http.StatusGone)
		}
	}), false)
	if err == nil || !strings.Contains(err.Error(), "teapot") {
		t.Errorf("got %v", err)
	}
}

func TestOnlyTheAnswerToTheRequestDefinesATool(t *testing.T) {
	list := func(id, title string) []byte {
		return []byte(`{"jsonrpc":"2.0","id":` + id + `,"result":{"tools":[{"name":"a","title":"` + title + `"}]}}`)
	}
	var seen results
	seen.forSDK(list("2", "too early"))
	seen.noteRequest([]byte(`{"jsonrpc":"2.0","id":2,"method":"tools/list"}`))
	seen.forSDK(list("1", "another id"))
	seen.forSDK(list("2", "the answer"))
	seen.forSDK(list("2", "too late"))
	entries, _, err := seen.latestPage(mcpwire.ToolList)
	if err != nil || len(entries) != 1 || mcpwire.ReadTool(entries[0]).Title != "the answer" {
		t.Errorf("got %s, %v", entries, err)
	}
}

// oddServer writes its results as PHP might, each in this frame.
func oddServer(revision, contentType, frame string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		head := mcpwire.HeadOf(body)
		const oddities = `"capabilities":{"tools":[],"logging":true},"serverInfo":{"version":1},"instructions":[]`
		var result string
		switch {
		case !head.IsRequest():
			w.WriteHeader(http.StatusAccepted)
			return
		case head.Method == mcpwire.MethodDiscover:
			result = `{"supportedVersions":[1,"` + revision + `"],"ttlMs":"0",` + oddities + `}`
		case head.Method == mcpwire.MethodInitialize && revision != mcpwire.Modern:
			result = `{"protocolVersion":"` + revision + `",` + oddities + `}`
		case string(mcpwire.Member(body, "params", "cursor")) == "2":
			result = `{"tools":[{"name":"c","description":["x"]}],"nextCursor":false}`
		default:
			result = `{"_meta":[],"nextCursor":2,"tools":[{"name":"a","annotations":[]},null,"x",{"name":1},` +
				`{"name":"b","inputSchema":{"properties":{"n":{"x-mcp-header":"no name"}}},"icons":{}}]}`
		}
		w.Header().Set("Content-Type", contentType)
		_, _ = fmt.Fprintf(w, frame, mcpwire.Response(head.ID, []byte(result)).Bytes())
	}
}

func TestOddMembersCostNoTool(t *testing.T) {
	for _, revision := range []string{mcpwire.Modern, mcpwire.LastWithSessions} {
		frames := map[string]string{mcpwire.TypeJSON: "%s", mcpwire.TypeEventStream: "data: %s\r\n\r\n"}
		for contentType, frame := range frames {
			session, err := connectTo(t, oddServer(revision, contentType, frame), false)
			if err != nil {
				t.Fatalf("%s, %s: %v", revision, contentType, err)
			}
			var names string
			var page Page
			for range 2 {
				page, err = session.ListTools(t.Context(), page.NextCursor)
				for _, tool := range page.Tools {
					names += tool.Name
				}
			}
			if err != nil || names != "abc" || page.NextCursor != "" {
				t.Errorf("%s, %s: got %q, the cursor %q, %v", revision, contentType, names, page.NextCursor, err)
			}
			session.Close()
		}
	}
}
