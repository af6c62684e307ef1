package sandbox

import (
	"io/fs"
	"path/filepath"
	"slices"
)

// grantArguments makes the folders that s's arguments name writable, unless they
// hold any command's code. Those, and the files that they name, become readable.
func (p *policy) grantArguments(s *server) {
	var writable []string
	for _, path := range s.command.named() {
		g := grant{s.key(), path}
		r, err := resolve(path)
		if err != nil || !isFolder(path) {
			s.read = append(s.read, g)
			continue
		}
		if code := p.codeIn(r.path); code != "" {
			s.read = append(s.read, g)
			s.withheld = append(s.withheld, withheld{r.path, code})
			continue
		}
		s.write = append(s.write, g)
		writable = append(writable, r.path)
	}
	// What lies in a writable folder needs no grant of its own, and users could move it.
	s.write = slices.DeleteFunc(s.write, func(g grant) bool { return enclosing(writable, g.path) != "" })
	s.read = slices.DeleteFunc(s.read, func(g grant) bool { return enclosing(writable, g.path) != "" })
}

// codeIn says what in folder is, or may be, code of a command. It returns "" if nothing is.
func (p *policy) codeIn(folder string) string {
	for _, s := range p.servers {
		if s.hasCodeIn(folder) {
			return "code of the server " + s.name
		}
		if !withinAny(s.installation, folder) {
			continue
		}
		if script := firstScript(folder); script != "" {
			return "the script " + script + ", which the server " + s.name + " might load"
		}
	}
	return ""
}

func firstScript(folder string) (script string) {
	_ = filepath.WalkDir(folder, func(path string, _ fs.DirEntry, _ error) error { // it fails only if this does
		if !isScript(path) {
			return nil
		}
		script = path
		return fs.SkipAll
	})
	return script
}
