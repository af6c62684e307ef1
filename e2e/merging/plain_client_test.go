package merging_test

import (
	"net/http"
	"net/url"
	"slices"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

// plainClient is one session at the merge all, without an SDK.
type plainClient struct {
	t                       testing.TB
	endpoint, token, handle string
	result                  rig.JSON // of initialize
}

func tokenForAll(t testing.TB, u *rig.Usher, user string) string {
	t.Helper()
	client := u.Register(t, nil)
	client.User = user
	return client.Login(url.Values{"resource": {u.URL + "/all/mcp"}}).Access
}

func connectPlainly(t testing.TB, u *rig.Usher, token string) *plainClient {
	t.Helper()
	c := &plainClient{t: t, endpoint: u.URL + "/all/mcp", token: token}
	reply := rig.Initialize(t, c.endpoint, token).Want(http.StatusOK)
	c.handle = reply.Header.Get("Mcp-Session-Id")
	c.result, _ = reply.RPC()["result"].(rig.JSON)
	return c
}

// at returns the same session as it is reached through u.
func (c plainClient) at(u *rig.Usher) *plainClient {
	c.endpoint = u.URL + "/all/mcp"
	return &c
}

func (c *plainClient) send(method string, params rig.JSON) *rig.Response {
	c.t.Helper()
	return rig.Call(c.t, c.endpoint, c.token, method, params, "Mcp-Session-Id", c.handle)
}

func (c *plainClient) callTool(name string, arguments rig.JSON) string {
	c.t.Helper()
	params := rig.JSON{"name": name}
	if arguments != nil {
		params["arguments"] = arguments
	}
	return rig.Text(c.t, c.send("tools/call", params).Want(http.StatusOK).RPC())
}

// names returns the names in the list that kind/list gives.
func (c *plainClient) names(kind string) (names []string) {
	c.t.Helper()
	reply := c.send(kind+"/list", nil).Want(http.StatusOK).RPC()
	result, _ := reply["result"].(rig.JSON)
	items, isList := result[kind].([]any)
	if !isList {
		c.t.Fatalf("%s/list gives %s", kind, rig.Text(c.t, reply))
	}
	for _, item := range items {
		name, _ := item.(rig.JSON)["name"].(string)
		names = append(names, name)
	}
	return names
}

// awaitTools allows for a busy machine, on which a member may miss one list.
func (c *plainClient) awaitTools(want ...string) {
	c.t.Helper()
	rig.Eventually(c.t, "the tools "+rig.Text(c.t, want), func() bool { return slices.Equal(c.names("tools"), want) })
}

func (c *plainClient) end() *rig.Response {
	c.t.Helper()
	return rig.Do(c.t, http.MethodDelete, c.endpoint, "",
		"Authorization", "Bearer "+c.token, "Mcp-Session-Id", c.handle)
}
