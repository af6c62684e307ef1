package sandbox

import (
	"fmt"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/config"
)

// Report tells the operator what one command can reach.
type Report struct {
	Server   string
	Mode     config.SandboxMode
	Reach    string // a clause about the command, such as "it can read …"
	Danger   string // set if its arguments invite users into the data folder
	Warnings []string
}

// exposesLinks is the warning about `sandbox: false` once any server has user_auth.
const exposesLinks = "with `sandbox: false` the command can read the master key and the database, and with them " +
	"every token and key that users have linked under user_auth; " +
	"turn the sandbox on, or run the command in a container or under another account"

// Setting returns the key that the report is about.
func (r Report) Setting() string { return "servers." + r.Server + ".sandbox" }

func (p *policy) reports() []Report {
	var reports []Report
	for _, s := range p.servers {
		reports = append(reports, p.report(s))
	}
	return reports
}

// report is describe with the secrets hidden: a path among the arguments may have come from a ${NAME}.
func (p *policy) report(s *server) Report {
	r := p.describe(s)
	secrets := p.cfg.Secrets()
	r.Reach = secrets.Hide(r.Reach)
	r.Danger = secrets.Hide(r.Danger)
	for i, warning := range r.Warnings {
		r.Warnings[i] = secrets.Hide(warning)
	}
	return r
}

func (p *policy) describe(s *server) Report {
	r := Report{Server: s.name, Mode: s.settings.Sandbox.Mode}
	if s.sandboxed() {
		p.describeSandbox(s, &r)
		return r
	}
	r.Reach = "it can read and change every file that Usher can, " +
		"including the master key, the database, the settings and other users' files"
	if r.Mode == config.SandboxOff {
		if p.cfg.HasUserAuth() {
			r.Warnings = []string{exposesLinks}
		}
		return r
	}
	remedy := "turn the sandbox on with --sandbox, or with `sandbox: {}` or `sandbox: {write: [FOLDER]}`, " +
		"or say `sandbox: false`"
	if errUnsupportedSystem != nil {
		remedy = "this system has no sandbox, so make the command start a container; " +
			"`sandbox: false` ends this warning"
	}
	r.Warnings = []string{fmt.Sprintf("the command has no sandbox: %s; %s", r.Reach, remedy)}
	folder := p.argumentAboveData(s)
	if folder != "" {
		r.Danger = fmt.Sprintf("an argument names %s, which holds Usher's data folder: a user who can read files "+
			"through this server can take the master key and act as anybody; "+
			"name a narrower folder, or keep the data elsewhere with --data", folder)
	}
	return r
}

// argumentAboveData returns a folder among s's arguments that holds the data folder, or "".
func (p *policy) argumentAboveData(s *server) string {
	data, err := resolve(p.data)
	if err != nil {
		return ""
	}
	for _, argument := range s.command.words[1:] {
		_, path := splitFlag(argument)
		path = expandTilde(path, s.command.getenv("HOME")) // servers expand ~ themselves
		r, err := resolve(s.command.at(path))
		if err == nil && path != "" && withinByInode(r.path, data.path) {
			return r.path
		}
	}
	return ""
}

func (p *policy) describeSandbox(s *server, r *Report) {
	granted, err := p.rightsOf(s)
	if err != nil { // a user has moved a folder, or the files have changed since the settings were loaded
		r.Reach = "it cannot start"
		r.Warnings = []string{err.Error()}
		return
	}
	own := slices.DeleteFunc(slices.Concat(granted.installation, granted.read), func(path string) bool {
		return withinAny(granted.system, path) || withinAny(granted.write, path)
	})
	readable := append([]string{"the system's programs"}, outermost(own)...)
	writable := append([]string{"each user's own home"}, outermost(granted.write)...)
	r.Reach = fmt.Sprintf("it can read %s; it can write %s", strings.Join(readable, ", "), strings.Join(writable, ", "))
	for _, folder := range s.codeFolders {
		r.Reach += fmt.Sprintf("; %s is read-only, because it holds %s (only `write` in the settings overrides that)",
			folder.path, folder.code)
	}
	for _, folder := range granted.installation {
		if slices.ContainsFunc(granted.unlisted, func(path string) bool { return within(folder, path) }) {
			r.Reach += fmt.Sprintf("; it cannot list %s, because Usher's data or another server's lies there "+
				"(if the command must, as Python's imports do, move that data, as with --data)", folder)
		}
	}
	r.Warnings = append(p.writableCode(granted), ungrantedArguments(s, granted)...)
	r.Warnings = append(r.Warnings, p.workingFolderWarnings(s, granted)...)
}

// writableCode warns of each folder in which a user could plant code.
func (p *policy) writableCode(granted rights) (warnings []string) {
	for _, folder := range granted.write {
		for _, other := range p.servers {
			if other.hasCodeIn(folder) {
				warnings = append(warnings, fmt.Sprintf("%s is writable and holds code of the server %s, "+
					"so one user can plant code in another's process; "+
					"keep the code and the data in separate folders", folder, other.name))
			}
		}
	}
	return warnings
}

// ungrantedArguments warns of each folder that an argument names, and of which the sandbox gives nothing.
func ungrantedArguments(s *server, granted rights) (warnings []string) {
	all := slices.Concat(granted.system, granted.installation, granted.read, granted.write)
	for _, path := range s.command.argumentPaths() {
		r, err := resolve(path)
		if err != nil || !isFolder(path) || !strings.ContainsAny(path, "/.") { // a bare word may be no path at all
			continue
		}
		overlaps := func(folder string) bool { return within(folder, r.path) || within(r.path, folder) }
		if !slices.ContainsFunc(all, overlaps) {
			warnings = append(warnings, fmt.Sprintf("an argument names %s, which the sandbox does not open; "+
				"add it, as in `sandbox: {write: [%[1]s]}` or under `read`", r.path))
		}
	}
	return warnings
}
