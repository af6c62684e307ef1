package importer

import "fmt"

// yaml returns the settings file. To add to it, write one more section here.
func (s settings) yaml() []byte {
	summary := s.summary()
	var w yamlWriter
	w.comment(`Usher's settings, made from a client's list of MCP servers. "usher config check" says what they mean.`)
	writeVariables(&w, summary.Variables)
	writeLeftOut(&w, summary)
	s.writeAddress(&w)
	writeSecondFactorHint(&w)
	writeRulesReminder(&w)
	w.section("servers", func() {
		if summary.Merge != nil {
			s.writeMerge(&w, summary.Merge.Name)
		}
		for i, srv := range s.servers {
			if i > 0 || summary.Merge != nil {
				w.blank()
			}
			for _, note := range summary.Servers[i].Notes {
				w.comment(note)
			}
			w.section(srv.name, func() { s.writeServer(&w, srv) })
		}
	})
	return w.text.Bytes()
}

func writeVariables(w *yamlWriter, variables []Variable) {
	if len(variables) == 0 {
		return
	}
	w.blank()
	w.comment("Set these variables before you start Usher. In place of NAME, NAME_FILE can name a file with the value.")
	for _, v := range variables {
		w.listComment(v.Name + ": " + v.Source)
	}
}

func writeLeftOut(w *yamlWriter, summary Summary) {
	if len(summary.LeftOut) == 0 && len(summary.Notes) == 0 {
		return
	}
	w.blank()
	w.comment("Left out:")
	for _, entry := range summary.LeftOut {
		w.listComment(entry.Name + ": " + entry.Reason)
	}
	for _, note := range summary.Notes {
		w.listComment(note)
	}
}

func (s settings) writeAddress(w *yamlWriter) {
	w.blank()
	w.comment("The public address and issuer: https, unless it is loopback.")
	if s.url == "" {
		w.comment("url: https://mcp.example.com")
	} else {
		w.field("url", s.quote(template(s.url)))
	}
	w.field("listen", fmt.Sprintf("127.0.0.1:%d", s.port()))
}

func writeSecondFactorHint(w *yamlWriter) {
	w.blank()
	w.comment("Who must give a one-time code after their password: admins, or everyone.")
	w.comment("second_factor: admins")
}

func writeRulesReminder(w *yamlWriter) {
	w.blank()
	w.comment(`Without "allow", every user who can sign in gets every tool of a server, and all of them share its ` +
		`folders and, without "user_auth", its one credential. Give each server its rules, as in:`)
	w.listComment(`allow: [{who: ["group:eng"], tools: ["*", "!delete_*"]}]`)
}

func (s settings) writeServer(w *yamlWriter, srv *server) {
	if srv.backend != "" {
		w.field("backend", s.quote(srv.backend))
		s.writePairs(w, "headers", srv.headers)
		if srv.useProxy {
			w.field("use_proxy", "true")
		}
	} else {
		s.writeList(w, "command", srv.command)
		s.writePairs(w, "env", srv.env)
		if srv.cwd != "" {
			w.field("cwd", s.quote(srv.cwd))
		}
		s.writeSandbox(w, srv)
	}
	s.writeUserAuth(w, srv)
	if srv.tools != nil {
		s.writeRule(w, srv.tools)
	}
}

func (s settings) writeSandbox(w *yamlWriter, srv *server) {
	switch {
	case srv.isContainer:
		w.field("sandbox", "false # the container confines it")
	case !srv.isSandboxed && s.hasUserAuth():
		w.field("sandbox", "false # this machine has none, so the command can read every user's linked tokens")
	case !srv.isSandboxed: // without the key, Usher keeps warning of it
	case len(srv.read) == 0 && len(srv.write) == 0:
		w.field("sandbox", "{} # for files or folders, add {read: [PATH], write: [PATH]}")
	default:
		w.section("sandbox", func() {
			s.writeList(w, "read", srv.read)
			s.writeList(w, "write", srv.write)
		})
	}
}

// writeRule writes a rule that gives everybody these tools, and all prompts and resources.
func (s settings) writeRule(w *yamlWriter, tools []string) {
	var quoted []string
	for _, tool := range tools {
		quoted = append(quoted, s.quote(template(tool)))
	}
	w.comment("The client offered only these tools.")
	w.section("allow", func() {
		w.line(fmt.Sprintf(`- {who: ["*"], tools: %s, prompts: ["*"], resources: ["*"]}`, flowList(quoted)))
	})
}

func (s settings) writeList(w *yamlWriter, key string, values []template) {
	var quoted []string
	for _, value := range values {
		quoted = append(quoted, s.quote(value))
	}
	if len(quoted) > 0 {
		w.list(key, quoted)
	}
}

func (s settings) writePairs(w *yamlWriter, key string, pairs []pair[template]) {
	if len(pairs) == 0 {
		return
	}
	w.section(key, func() {
		for _, p := range pairs {
			w.field(p.name, s.quote(p.value))
		}
	})
}

func (s settings) quote(t template) string { return quoteYAML(s.vars.written(t)) }
