package deploy_test

import (
	"io/fs"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/testenv"
)

func TestEveryTestThatTheDocsCiteExists(t *testing.T) {
	t.Parallel()
	declaration, citation := regexp.MustCompile(`(?m)^func ((?:Test|Fuzz)\w+)\(`),
		regexp.MustCompile(`\b(?:Test|Fuzz)[A-Z]\w+`)
	root, declared, cited := testenv.Root(t), map[string]bool{}, map[string]string{}
	must(0, filepath.WalkDir(root, func(path string, d fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case d.IsDir() && path != root &&
			(d.Name()[0] == '.' || d.Name() == "node_modules" || d.Name() == "usher-data"):
			return fs.SkipDir
		case strings.HasSuffix(path, "_test.go"):
			for _, m := range declaration.FindAllStringSubmatch(read(path), -1) {
				declared[m[1]] = true
			}
		case strings.HasSuffix(path, ".md"):
			for _, name := range citation.FindAllString(read(path), -1) {
				cited[name] = path
			}
		}
		return nil
	}))
	equal(t, "tests are cited", len(cited) > 0, true)
	for name, path := range cited {
		if !declared[name] {
			t.Errorf("%s cites %s, which does not exist", path, name)
		}
	}
}
