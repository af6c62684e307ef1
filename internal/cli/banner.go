package cli

import (
	"fmt"
	"strings"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/sandbox"
	"github.com/usher-mcp/usher/internal/web/snippets"
)

// banner is all that serve writes to standard output. firstPassword is empty except on the first start.
func banner(cfg *config.Config, firstPassword string, commands []sandbox.Report) string {
	var b strings.Builder
	fmt.Fprintf(&b, "Usher is listening on %s\n\n", cfg.Listen)
	if cfg.TLS.ACME {
		fmt.Fprintf(&b, "Its certificate for %s comes from %s,\n"+
			"whose terms --acme accepts. https works once the first one is issued; the log tells of that.\n\n",
			cfg.Host(), cfg.TLS.ACMEDirectory)
	}
	names := cfg.MergesFirst()
	for _, name := range names {
		fmt.Fprintf(&b, "  MCP URL:   %s\n", cfg.Resource(cfg.Servers[name]))
		if s := cfg.Servers[name]; s.IsMerge() {
			fmt.Fprintf(&b, "             merges %s\n", s.Merge.Describe())
		}
	}
	fmt.Fprintf(&b, "  Admin:     %s/admin\n", cfg.URL)
	if firstPassword != "" {
		fmt.Fprintf(&b, "  User:      admin\n  Password:  %s\n\n"+
			"The password is shown only now. `usher user passwd admin` sets another.\n", firstPassword)
	}
	if len(names) == 0 {
		fmt.Fprintf(&b, "\nThere is no server in the settings. To put one behind the gateway, add it under servers "+
			"in %s\nand run `usher reload`. `usher server add URL` registers one that guards itself.\n",
			cfg.FileAtReload())
		return b.String()
	}
	first := names[0]
	for _, s := range snippets.For(first, cfg.Resource(cfg.Servers[first])) {
		fmt.Fprintf(&b, "\n%s, in %s:\n  %s\n", s.Host, s.Where, s.Text)
	}
	if len(names) > 1 {
		fmt.Fprintf(&b, "\n%s/ shows the same for every server.\n", cfg.URL)
	}
	// What the commands can reach comes last, where a terminal leaves it in view.
	for _, command := range commands {
		b.WriteString(sandboxLines(command))
	}
	return b.String()
}

// sandboxLines says what a sandboxed command can reach, and gives the warnings about any command.
// For one with `sandbox: false`, that setting has said already what it can reach.
func sandboxLines(r sandbox.Report) string {
	var b strings.Builder
	if r.Mode == config.SandboxOn {
		fmt.Fprintf(&b, "\n%s\n", escapeUnprintable(reachLine(r)))
	}
	for _, warning := range r.Warnings {
		fmt.Fprintf(&b, "\nWarning about the server %s: %s.\n", r.Server, escapeUnprintable(warning))
	}
	if r.Danger != "" {
		rule := strings.Repeat("!", 72)
		fmt.Fprintf(&b, "\n%s\nDANGER from the server %s: %s.\n%[1]s\n", rule, r.Server, escapeUnprintable(r.Danger))
	}
	return b.String()
}

// reachLine says what a sandboxed command can reach.
func reachLine(r sandbox.Report) string {
	return fmt.Sprintf("The server %s is sandboxed: %s.", r.Server, r.Reach)
}
