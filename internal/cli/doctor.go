package cli

import (
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/usher-mcp/usher/internal/doctor"
)

func doctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "doctor URL", Short: "Say why an MCP server's OAuth does not work", Args: between(1, 1),
		Example: "  usher doctor https://mcp.example.com/mcp",
	}
	configure := remoteFlags(cmd)
	login := cmd.Flags().Bool("login", false, "also sign in, and list the tools with the token")
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		cfg, err := configure(args[0])
		if err != nil {
			return err
		}
		cfg.Input = cmd.InOrStdin()
		ctx, stop := interruptible(cmd)
		defer stop()
		r, err := doctor.Run(ctx, cfg, *login)
		if err != nil {
			return err
		}
		if out := cmd.OutOrStdout(); *asJSON {
			err = writeJSON(out, r)
		} else {
			_, err = io.WriteString(out, diagnosis(r, lineWidth(out)))
		}
		if err == nil && !r.OK {
			err = fmt.Errorf("%s failed %d of %d checks", r.Server, r.Count(doctor.Fail), len(r.Checks))
		}
		return err
	}
	return cmd
}

// diagnosis is the report for people. Only a status starts a line among the checks, so a server's text cannot forge one.
func diagnosis(r *doctor.Report, width int) string {
	var b strings.Builder
	b.WriteString(safe(r.Server) + "\n\n")
	for _, c := range r.Checks {
		if c.Status == doctor.Pass {
			b.WriteString(hang("pass  ", c.Step+": "+c.Detail, width))
			continue
		}
		b.WriteString(hang(strings.ToUpper(string(c.Status))+"  ", c.Step+": "+c.Detail, width))
		b.WriteString(hang("      Fix:  ", c.Fix, width) + hang("      Spec: ", c.Spec, width))
	}
	fmt.Fprintf(&b, "\n%d passed, %d warned, %d failed\n", r.Count(doctor.Pass), r.Count(doctor.Warn), r.Count(doctor.Fail))
	if len(r.Skipped) > 0 {
		b.WriteString(hang("Not reached: ", strings.Join(r.Skipped, ", "), width))
	}
	return b.String()
}

// hang wraps text under its label. It breaks no word, so that a URL can be copied.
func hang(label, text string, width int) string {
	var lines []string
	for _, word := range strings.Fields(safe(text)) {
		if last := len(lines) - 1; last >= 0 && len(label)+utf8.RuneCountInString(lines[last]+word) < width {
			lines[last] += " " + word
		} else {
			lines = append(lines, word)
		}
	}
	return label + strings.Join(lines, "\n"+strings.Repeat(" ", len(label))) + "\n"
}

func lineWidth(w io.Writer) int {
	if f, ok := w.(*os.File); ok {
		if width, _, err := term.GetSize(int(f.Fd())); err == nil && width >= 40 {
			return min(width, 100)
		}
	}
	return 80
}
