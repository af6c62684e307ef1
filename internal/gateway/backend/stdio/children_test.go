package stdio

import (
	"bufio"
	"context"
	"fmt"
	"net/http/httptest"
	"os"
	"os/exec"
	"os/signal"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/resource"
)

// TestMain lets the test binary play the child processes.
func TestMain(m *testing.M) {
	switch role := os.Getenv("STDIO_ROLE"); role {
	case "":
		os.Exit(m.Run())
	case "sdk":
		sdkChild()
	case "sleeper":
		signal.Ignore(syscall.SIGTERM)
		fmt.Println("ready")
		time.Sleep(time.Minute)
	case "host":
		w := httptest.NewRecorder()
		New(configFor("stubborn")).Serve(
			w, newPost(context.Background(), "", "", initialize), resource.Owner{User: "a"}, Access{},
		)
		fmt.Println(w.Body)
		time.Sleep(time.Minute)
	default:
		scriptedChild(role)
	}
}

func sdkChild() {
	s := mcp.NewServer(&mcp.Implementation{Name: "child", Version: "1"}, nil)
	mcp.AddTool(s, &mcp.Tool{Name: "work"},
		func(ctx context.Context, r *mcp.CallToolRequest, _ struct{}) (*mcp.CallToolResult, any, error) {
			err := r.Session.NotifyProgress(ctx, &mcp.ProgressNotificationParams{
				ProgressToken: r.Params.GetProgressToken(),
				Progress:      1,
			})
			s.RemoveTools("spare")
			return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: "done"}}}, nil, err
		})
	s.AddTool(&mcp.Tool{Name: "spare", InputSchema: map[string]any{"type": "object"}}, nil)
	if err := s.Run(context.Background(), &mcp.StdioTransport{}); err != nil {
		fmt.Fprintln(os.Stderr, err)
	}
}

// scriptedChild does what each method's name says, also what no SDK would do.
func scriptedChild(role string) {
	grandchild := 0
	if role == "stubborn" {
		signal.Ignore(syscall.SIGTERM)
		cmd := exec.Command(os.Args[0])
		cmd.Env, cmd.Stderr = append(os.Environ(), "STDIO_ROLE=sleeper"), os.Stderr
		out, err := cmd.StdoutPipe()
		if err != nil || cmd.Start() != nil || !bufio.NewScanner(out).Scan() {
			os.Exit(1)
		}
		grandchild = cmd.Process.Pid
		defer time.Sleep(time.Minute)
	}
	say := func(format string, args ...any) { fmt.Printf(`{"jsonrpc":"2.0",`+format+"}\n", args...) }
	var asking []byte
	for in := bufio.NewScanner(os.Stdin); in.Scan(); {
		m := in.Bytes()
		id := mcpwire.Member(m, "id")
		switch method := mcpwire.Unquote(mcpwire.Member(m, "method")); method {
		case mcpwire.MethodDiscover:
			if role == "exits" {
				os.Exit(1)
			} else if role != "ignores" {
				say(`"method":%q`, mcpwire.MethodLog)
				say(`"id":%s,"error":{"code":-32601,"message":"%d"}`, id, os.Getpid())
			}
		case "fail":
			say(`"id":%s,"error":{"code":%s,"message":"no"}`, id, mcpwire.Member(m, "params", "code"))
		case "hold":
			fmt.Fprintf(os.Stderr, "holding %s.\n", id)
			say(`"method":%q,"params":{"progressToken":%s,"message":%s}`, mcpwire.MethodProgress,
				mcpwire.Member(m, "params", "_meta", "progressToken"), mcpwire.Member(m, "params", "tag"))
		case mcpwire.MethodListen:
			say(`"method":"notifications/subscriptions/acknowledged","params":{"_meta":{%q:%s}}`,
				mcpwire.MetaSubscriptionID, id)
			say(`"id":%s,"result":{"_meta":{%q:%s}}`, id, mcpwire.MetaSubscriptionID, id)
		case mcpwire.MethodCancelled:
			fmt.Fprintf(os.Stderr, "cancelled %s.\n", mcpwire.Member(m, "params", "requestId"))
		case "ask":
			asking = id
			say(`"id":"q","method":"roots/list"`)
		case "":
			say(`"id":%s,"result":%s%s`, asking, mcpwire.Member(m, "result"), mcpwire.Member(m, "error"))
		case "announce":
			say(`"method":"notifications/tools/list_changed"`)
		case "tools/list":
			say(`"id":%s,"result":{"tools":[{"name":"t",`+
				`"inputSchema":{"properties":{"any":true,"n":{"x-mcp-header":"N"}}}}]}`, id)
		case "env":
			say(`"id":%s,"result":%q`, id, strings.Join(os.Environ(), " "))
		case "print key":
			key := os.Getenv("USERS_KEY")
			padding := strings.Repeat("x", maxLogLine-len(key)+2) // the log cuts the line within the key
			fmt.Fprintf(os.Stderr, "stderr has %s\n%s%[1]s\n", key, padding)
			fmt.Printf("%s%s\nstdout has %[2]s\n", padding, key)
			say(`"id":%s,"result":{}`, id)
		case "crash":
			fmt.Fprintln(os.Stderr, "last words", strings.Repeat("x", 100<<10))
			os.Exit(3)
		case "huge":
			// The TypeScript SDK writes the id last.
			text := strings.Repeat("x", maxMessage)
			fmt.Printf(`{"result":{"id":0,"text":"%s"},"jsonrpc":"2.0","id":%s}`+"\n", text, id)
		case "ask hugely":
			asking = id
			say(`"id":"q","method":"sampling/createMessage","params":"%s"`, strings.Repeat("x", maxMessage))
		case "large":
			say(`"id":%s,"result":%q`, id, strings.Repeat("x", maxQueued/2))
		case "deafen":
			time.Sleep(time.Minute)
		default:
			fmt.Println("a banner")
			say(`"id":%s,"result":{"pid":%d,"grandchild":%d}`, id, os.Getpid(), grandchild)
		}
	}
}
