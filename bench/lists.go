package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
)

const (
	listedTools = 300
	listRequest = `{"jsonrpc":"2.0","id":1,"method":"tools/list"}`

	// allowedPrefix begins the names of the listed tools that the rule in usherConfig allows to the accounts.
	allowedPrefix = "read_"

	// toolDefinition takes a tool's name, with which it comes to about 500 bytes.
	toolDefinition = `{"name":%q,` +
		`"description":"Works on the records of one project that match a query. The result is sorted by the time ` +
		`of the last change, and comes in pages.",` +
		`"inputSchema":{"type":"object","properties":{` +
		`"project":{"type":"string","description":"The project's name or id"},` +
		`"query":{"type":"string","description":"Words that a record must contain"},` +
		`"state":{"type":"string","enum":["open","closed","all"]},` +
		`"limit":{"type":"integer","minimum":1,"maximum":100}},` +
		`"required":["project"]}}`
)

// toolNames returns the names in the backend's list. Every third is one that Usher must hide.
func toolNames() []string {
	names := make([]string, listedTools)
	for i := range names {
		prefix := allowedPrefix
		if i%3 == 2 {
			prefix = "write_"
		}
		names[i] = fmt.Sprintf("%srecords_%03d", prefix, i)
	}
	return names
}

// listingBackend is a backend that answers tools/list with a fixed list. It also answers initialize, so that Usher
// can fill its catalog as it would from a real server.
func listingBackend(string) (http.Handler, error) {
	var tools []string
	for _, name := range toolNames() {
		tools = append(tools, fmt.Sprintf(toolDefinition, name))
	}
	// Each of these is the member of a reply that follows its id.
	list := []byte(`"result":{"tools":[` + strings.Join(tools, ",") + `]}`)
	initialized := []byte(`"result":{"protocolVersion":"2025-11-25","capabilities":{"tools":{}},` +
		`"serverInfo":{"name":"bench","version":"1"}}`)
	return answering(map[string][]byte{"tools/list": list, "initialize": initialized}, writeJSON), nil
}

// lists compares the rate of a tools/list that Usher must filter with that of a proxy which passes it on unread.
func (b *bench) lists() error {
	// Later parts should not share the machine with this one's servers.
	defer b.stopProcessesFrom(len(b.processes))

	backend, err := b.startPeer("lists", "")
	if err != nil {
		return err
	}
	proxy, err := b.startPeer("holding-proxy", backend)
	if err != nil {
		return err
	}
	tunedProxy, err := b.startPeer("holding-proxy"+tuned, backend)
	if err != nil {
		return err
	}
	u, err := b.startUsher(backend, fewGrants)
	if err != nil {
		return err
	}

	all := toolNames()
	allowed := slices.DeleteFunc(toolNames(), func(name string) bool { return !strings.HasPrefix(name, allowedPrefix) })
	if err := b.checkList(proxy, u, all); err != nil {
		return fmt.Errorf("the proxy does not pass the whole list on: %w", err)
	}
	if err := b.checkList(u.address, u, allowed); err != nil {
		return fmt.Errorf("the list is not filtered by Usher's rule: %w", err)
	}

	title := fmt.Sprintf("A list of %d tools, of which Usher hides %d", len(all), len(all)-len(allowed))
	contenders := []contender{
		{"Usher", mcpRequests(u.address, u, listRequest)},
		{plainProxyName, mcpRequests(proxy, u, listRequest)},
		{tunedProxyName, mcpRequests(tunedProxy, u, listRequest)},
	}
	return b.compare(title, contenders, []ratio{
		{"Usher", plainProxyName},
		{"Usher", tunedProxyName},
	})
}

// checkList fails unless a tools/list at address, with one of u's tokens, returns exactly the tools named in want.
func (b *bench) checkList(address string, u *usher, want []string) error {
	res, err := b.send(http.MethodPost, "http://"+address+"/mcp", listRequest,
		"Authorization", "Bearer "+u.accessTokens[0],
		"Content-Type", "application/json",
		"Accept", "application/json, text/event-stream",
	)
	if err != nil {
		return err
	}
	defer func() { _ = res.Body.Close() }()
	var reply struct {
		Result struct{ Tools []struct{ Name string } }
	}
	if err := json.NewDecoder(res.Body).Decode(&reply); err != nil {
		return err
	}
	var got []string
	for _, tool := range reply.Result.Tools {
		got = append(got, tool.Name)
	}
	if !slices.Equal(got, want) {
		return fmt.Errorf("its %d tools are not the %d that were expected", len(got), len(want))
	}
	return nil
}
