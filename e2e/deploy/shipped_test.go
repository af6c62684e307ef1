package deploy_test

import (
	"encoding/json"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/goccy/go-yaml"

	"github.com/usher-mcp/usher/e2e/rig"
)

// checked runs usher config check in place of a serve command. It returns the settings, and the keys warned of.
func checked(t *testing.T, env, command []string) (settings map[string]string, warned string) {
	t.Helper()
	equal(t, "command", command[0], "serve")
	var report struct {
		Settings []struct{ Key, Value string }
		Warnings []struct{ Setting string }
	}
	must(0, json.Unmarshal(
		[]byte(rig.Exec(t, env, "", append([]string{"config", "check", "--json"}, command[1:]...)...).OK()), &report,
	))
	settings = map[string]string{}
	for _, s := range report.Settings {
		settings[s.Key] = s.Value
	}
	for _, w := range report.Warnings {
		warned += w.Setting + " "
	}
	return settings, strings.TrimSpace(warned)
}

func TestTheUnitsCommandPassesTheChecklist(t *testing.T) {
	t.Parallel()
	file := write(filepath.Join(t.TempDir(), "usher.yaml"), shipped(t, "usher.yaml"))
	unit := shipped(t, "usher.service", "--config /etc/usher/usher.yaml", "--config "+file)
	settings, warned := checked(t, []string{masterKey},
		strings.Fields(regexp.MustCompile(`(?m)^ExecStart=\S+(.*)`).FindStringSubmatch(unit)[1]))
	equal(t, "warnings", warned, "")
	equal(t, "listen", settings["listen"], ":443")
	contains(t, unit, "\nStateDirectory="+strings.TrimPrefix(settings["data"], "/var/lib/")+"\n")
}

func TestComposePublishesThePortsThatUsherListensOn(t *testing.T) {
	t.Parallel()
	dotEnv := map[string]string{
		"USHER_URL": "https://mcp.example.com", "BACKEND_URL": "http://mcp:3001/mcp",
		"POSTGRES_PASSWORD": "secret", "USHER_MASTER_KEY": strings.TrimPrefix(masterKey, "USHER_MASTER_KEY="),
	}
	variable := regexp.MustCompile(`\$\{(\w+):\?[^}]*\}`)
	text := variable.ReplaceAllStringFunc(shipped(t, "compose.yaml"), func(ref string) string {
		return dotEnv[variable.FindStringSubmatch(ref)[1]]
	})
	var file struct {
		Services map[string]struct {
			Command, Ports []string
			Environment    map[string]string
		}
	}
	must(0, yaml.Unmarshal([]byte(text), &file))
	usher := file.Services["usher"]
	var env []string
	for name, value := range usher.Environment {
		env = append(env, name+"="+value)
	}
	settings, warned := checked(t, env, usher.Command)
	equal(t, "ports", strings.Join(usher.Ports, " "), "443"+settings["listen"]+" 80:"+settings["tls.acme_http_port"])
	equal(t, "warnings", warned, "database servers.mcp.allow servers.mcp.backend")
}
