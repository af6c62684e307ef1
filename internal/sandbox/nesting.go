package sandbox

import "slices"

// Users can move or replace whatever lies in a folder that a sandbox can write. A path in such a
// folder is therefore refused from the start, or else its errors stop only its own server.

// checkAtLoad refuses the paths of s that the operator must mend. Nothing that a user does makes it fail.
func (p *policy) checkAtLoad(s *server) error {
	own := s.writable()
	for _, g := range s.write {
		folder := enclosing(p.writable, g.path)
		if folder != "" {
			return p.cfg.Errorf(g.key, "%s lies in %s, where a sandbox can write, so a user could put a link "+
				"in its place; name the same folder, or one outside it", g.path, folder)
		}
	}
	for _, g := range s.read {
		folder := enclosing(own, g.path)
		if folder != "" {
			return p.cfg.Errorf(g.key, "%s lies in %s, which this sandbox can write, so it would be writable too; "+
				"move it out, or remove it from read", g.path, folder)
		}
	}
	// A read path in a folder that another sandbox can write is checked only at launch, since users can move it.
	fixed := *s
	fixed.read = slices.DeleteFunc(slices.Clone(s.read), func(g givenPath) bool {
		return enclosing(p.writable, g.path) != ""
	})
	_, err := p.rightsOf(&fixed)
	return err
}

// writable returns s's write paths, resolved.
func (s *server) writable() []string {
	var folders []string
	for _, g := range s.write {
		r, err := resolve(g.path)
		if err == nil { // rightsOf reports the error
			folders = append(folders, r.path)
		}
	}
	return folders
}

// enclosing returns one of folders beneath which path, or a link on the way to it, lies. Else it returns "".
func enclosing(folders []string, path string) string {
	r, _ := resolve(path) // a loop has no end, but its links are listed
	for _, folder := range folders {
		isBeneath := func(place string) bool { return place != folder && within(folder, place) }
		if slices.ContainsFunc(r.places(), isBeneath) {
			return folder
		}
	}
	return ""
}
