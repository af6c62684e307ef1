package config

import (
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func TestManualListsEverySettingWithItsDefault(t *testing.T) {
	manual, err := os.ReadFile("../../docs/configuration.md")
	equal(t, err, nil)
	rows := map[string]string{}
	row := regexp.MustCompile("(?m)^\\| `([a-z][\\w.]*)` \\| ([^|]*) \\|")
	for _, m := range row.FindAllStringSubmatch(string(manual), -1) {
		rows[m[1]] = m[2]
	}
	stale := maps.Clone(rows)
	var settings []Setting
	for _, userAuth := range []string{"oauth: {}", "secret: {header: X-Key}"} {
		text := "servers: {NAME: {backend: 'http://127.0.0.1:1', user_auth: {" + userAuth + "}}}"
		settings = append(settings, mustLoad(t, text, Overrides{}).Settings()...)
	}
	for _, s := range settings {
		key := strings.TrimSuffix(strings.TrimSuffix(s.Key, ".rate"), ".burst") // a limit has one row
		delete(stale, key)
		if !strings.Contains(string(manual), "`"+key+"`") {
			t.Errorf("the manual lacks %s", key)
		}
		cell := rows[key]
		unquoted := strings.NewReplacer("`", "", `"`, "").Replace(cell)
		if strings.HasPrefix(cell, "`") && unquoted != s.Value {
			t.Errorf("the manual gives %s the default %s, but it is %s", key, cell, s.Value)
		}
	}
	for key := range stale {
		t.Errorf("the manual lists %s, which is no setting", key)
	}
}

func TestExampleCanBeServed(t *testing.T) {
	path, err := filepath.Abs("../../examples/usher.yaml")
	equal(t, err, nil)
	equal(t, mustLoad(t, "", Overrides{File: path}).CheckServe(), nil)
}
