package conformance_test

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/e2e/rig"
)

// What the test tells the host, through the suite.
const (
	envSelf   = "DRIVER_SELF"
	envUsher  = "DRIVER_USHER"
	envWanted = "DRIVER_SCENARIOS"
	envFolder = "DRIVER_FOLDER"
)

// roles are what the test binary plays when it is run with a role and a URL.
var roles = map[string]func(url string) error{"host": host, "browser": browser}

func play(role, url string) {
	if err := roles[role](url); err != nil {
		fmt.Fprintf(os.Stderr, "%s: %v\n", role, err)
		os.Exit(1)
	}
	os.Exit(0)
}

// browser follows the redirects of the suite's issuers, which ask nothing.
func browser(url string) error {
	res, err := http.Get(url)
	if err != nil {
		return err
	}
	return res.Body.Close()
}

// outcome is what the host prints, if usher connect kept to the protocol and ended well.
type outcome struct {
	Calls int    // tools that answered
	Error string // the first JSON-RPC error, at which the host stopped
}

type rpcError struct{ Message string }

func (e *rpcError) Error() string { return e.Message }

// host runs usher connect against the suite's server.
func host(url string) error {
	if !slices.Contains(strings.Fields(os.Getenv(envWanted)), os.Getenv("MCP_CONFORMANCE_SCENARIO")) {
		return nil
	}
	var given scenario
	if err := json.Unmarshal([]byte(cmp.Or(os.Getenv("MCP_CONFORMANCE_CONTEXT"), "{}")), &given); err != nil {
		return err
	}
	home, err := os.MkdirTemp(os.Getenv(envFolder), "")
	if err != nil {
		return err
	}
	flags, err := given.flags(home)
	if err != nil {
		return err
	}
	cmd := exec.Command(os.Getenv(envUsher), append([]string{"connect", url}, flags...)...)
	cmd.Stderr = os.Stderr
	// Nothing of the suite's, and nothing of the developer's.
	cmd.Env = append(given.env(),
		"USHER_HOME="+home, "BROWSER="+os.Getenv(envSelf)+" browser", "GORACE="+os.Getenv("GORACE"))
	in, err := cmd.StdinPipe()
	if err != nil {
		return err
	}
	out, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	c := &conversation{
		in:       json.NewEncoder(in),
		out:      bufio.NewReader(out),
		revision: os.Getenv("MCP_CONFORMANCE_PROTOCOL_VERSION"),
	}
	err = c.run(given.ToolCalls)
	if refused, ok := errors.AsType[*rpcError](err); ok {
		c.Error, err = refused.Message, nil
	}
	err = errors.Join(err, in.Close())
	if rest, _ := io.ReadAll(c.out); len(rest) > 0 {
		err = errors.Join(err, fmt.Errorf("more output than answers: %s", rest))
	}
	if err = errors.Join(err, cmd.Wait()); err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(c.outcome)
}

type conversation struct {
	outcome
	in       *json.Encoder
	out      *bufio.Reader
	revision string
	id       int
}

type result struct {
	Capabilities              rig.JSON
	Tools, Prompts, Resources []struct{ Name, URI string }
}

var hostInfo = rig.JSON{"name": "usher-e2e", "version": "1"}

func (c *conversation) modern() bool { return c.revision >= "2026-07-28" }

// run makes the calls, or else calls every tool, and reads whatever else the server has.
func (c *conversation) run(calls []rig.JSON) error {
	server, err := c.open()
	if err != nil {
		return err
	}
	list, err := c.request("tools/list", rig.JSON{})
	if err != nil {
		return err
	}
	if calls == nil {
		for _, tool := range list.Tools {
			calls = append(calls, rig.JSON{"name": tool.Name, "arguments": rig.JSON{}})
		}
	}
	for _, call := range calls {
		if _, err := c.request("tools/call", call); err != nil {
			return err
		}
		c.Calls++
	}
	for _, feature := range []string{"prompts", "resources"} {
		if server.Capabilities[feature] == nil {
			continue
		}
		list, err := c.request(feature+"/list", rig.JSON{})
		for _, prompt := range list.Prompts {
			_, failed := c.request("prompts/get", rig.JSON{"name": prompt.Name})
			err = errors.Join(err, failed)
		}
		for _, resource := range list.Resources {
			_, failed := c.request("resources/read", rig.JSON{"uri": resource.URI})
			err = errors.Join(err, failed)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *conversation) open() (result, error) {
	if c.modern() {
		return c.request("server/discover", rig.JSON{})
	}
	server, err := c.request("initialize", rig.JSON{
		"protocolVersion": c.revision,
		"capabilities":    rig.JSON{},
		"clientInfo":      hostInfo,
	})
	if err != nil {
		return server, err
	}
	return server, c.in.Encode(rig.JSON{"jsonrpc": "2.0", "method": "notifications/initialized"})
}

func (c *conversation) request(method string, params rig.JSON) (result, error) {
	if c.id++; c.modern() {
		params["_meta"] = rig.JSON{
			"io.modelcontextprotocol/protocolVersion":    c.revision,
			"io.modelcontextprotocol/clientInfo":         hostInfo,
			"io.modelcontextprotocol/clientCapabilities": rig.JSON{},
		}
	}
	if err := c.in.Encode(rig.JSON{"jsonrpc": "2.0", "id": c.id, "method": method, "params": params}); err != nil {
		return result{}, err
	}
	var reply struct {
		ID     int
		Result result
		Error  *rpcError
	}
	line, err := c.out.ReadBytes('\n')
	if err != nil || json.Unmarshal(line, &reply) != nil || reply.ID != c.id {
		return result{}, fmt.Errorf("%q is not the answer to %s", line, method)
	} else if reply.Error != nil {
		return result{}, reply.Error
	}
	return reply.Result, nil
}
