package config

import (
	"errors"
	"strings"
	"testing"
)

func TestABackendIsShownWithoutWhatMayBeASecret(t *testing.T) {
	t.Parallel()
	for written, want := range map[string]string{
		"http://127.0.0.1:3001/mcp":            "http://127.0.0.1:3001/mcp",
		"https://a.example/api/v1/mcp/":        "https://a.example/api/v1/mcp/",
		"https://a.example/mcp?key=abc&to=a@b": "https://a.example/mcp?[hidden]",
		"https://a.example/4fK9x2/mcp":         "https://a.example/[hidden]/mcp",
		"https://a.example/s/plain/mcp":        "https://a.example/s/[hidden]/mcp",
		"https://a.example/averylongword/mcp":  "https://a.example/[hidden]/mcp",
		"https://${HOST}/${KEY}/mcp":           "https://${HOST}/${KEY}/mcp",
		"${URL}":                               "${URL}",
		"${ORIGIN}/4fK9x2/mcp?abc":             "${ORIGIN}/[hidden]/mcp?[hidden]",
	} {
		c := Config{Servers: map[string]Server{"a": {Backend: written}}}
		if got := c.ShownBackend("a"); got != want {
			t.Errorf("%s is shown as %s, want %s", written, got, want)
		}
	}
}

func TestACommandIsShownWithoutWhatMayBeASecret(t *testing.T) {
	t.Parallel()
	for written, want := range map[string]string{
		"npx -y @scope/files@1.2 ./shown.go hunter": "npx -y @scope/files@1.2 ./shown.go [hidden]",
		"uvx mcp-server-git --repository .":         "uvx mcp-server-git --repository .",
		"npx --auth hunter files":                   "npx --auth [hidden] files",
		"npx --package files run-it hunter":         "npx --package [hidden] [hidden] [hidden]",
		"docker run -i --rm -e TOKEN a.io/b/c:1 x":  "docker run -i --rm -e TOKEN a.io/b/c:1 [hidden]",
		"docker run -e KEY=hunter mcp/fetch":        "docker run -e [hidden] mcp/fetch",
		"server hunter -phunter /no/such+key":       "server [hidden] [hidden] [hidden]",
		"server --token --hunter --password=.":      "server --token [hidden] --password=[hidden]",
		"server --api-key ${KEY} --key=a${KEY}":     "server --api-key ${KEY} --key=[hidden]",
		"server postgres://u:p@ss@db:5432/app?a=b":  "server postgres://[hidden]@db:5432/app?[hidden]",
		"server --url=redis://u:p/w@db":             "server --url=redis://[hidden]",
		"server sqlserver://db;password=hunter":     "server sqlserver://[hidden]",
	} {
		s := Server{Command: strings.Fields(written), Env: map[string]string{"TOKEN": "hunter"}}
		c := Config{Servers: map[string]Server{"a": s}}
		if got := c.ShownCommand("a"); got != want {
			t.Errorf("%s is shown as %s, want %s", written, got, want)
		}
	}
}

func TestAServersErrorLosesTheSecretsThatAreWrittenInTheFile(t *testing.T) {
	t.Parallel()
	const key = "4fK9x2+z"
	for name, s := range map[string]Server{
		"path":     {Backend: "https://a.example/" + key + "/mcp"},
		"query":    {Backend: "https://a.example/mcp?key=4fK9x2%2Bz&b=c"},
		"header":   {Headers: map[string]string{"Authorization": "Bearer " + key}},
		"variable": {Env: map[string]string{"HEADERS": `{"X-Key": "` + key + `"}`}},
		"argument": {Command: []string{"server", "--key=" + key}},
		"password": {Command: []string{"server", "postgres://app:" + key + "@db/app"}},
		"script":   {Command: []string{"sh", "-c", "server --key " + key + " --stdio"}},
	} {
		got := s.HideSecretsIn(errors.New("the server refuses " + key + " at /mcp")).Error()
		if got != "the server refuses [hidden] at /mcp" {
			t.Errorf("%s: %s", name, got)
		}
	}
}
