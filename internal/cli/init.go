package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/support/safefile"
	"github.com/usher-mcp/usher/internal/web/snippets"
)

// starterFile is what init writes. Its verbs take the line for url, and the backend.
const starterFile = `# Usher's settings. ${NAME} reads the environment.
# "usher config check" shows every setting and where its value came from.

# The public address and issuer: https, unless it is loopback.
%s
listen: 127.0.0.1:8080
profile: compatible # or strict

servers:
  mcp:
    path: /mcp
    backend: %q

  # A stdio server. On Linux the sandbox keeps it from Usher's keys and from other users' files.
  # Other systems have none: there, write "sandbox: false" and make the command start a container.
  # files:
  #   command: [npx, -y, "@modelcontextprotocol/server-filesystem", /srv/files]
  #   sandbox: {write: [/srv/files]}
`

func initCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "init [BACKEND_URL]", Short: "Write a settings file to start from", Args: argCount(0, 1)}
	path := cmd.Flags().String("config", config.DefaultFile, "`FILE` to write")
	url := cmd.Flags().String("url", "", "public `URL` and issuer")
	return withReport(cmd, func(args []string) (report, error) {
		backend := "http://127.0.0.1:3001/mcp"
		if len(args) > 0 {
			backend = args[0]
		}
		// Check the values as serve would. The empty file keeps an existing usher.yaml out of it.
		cfg, err := config.Load(config.Overrides{File: os.DevNull, URL: *url, Backend: backend})
		if err != nil {
			return report{}, err
		}
		urlLine := "# url: https://mcp.example.com"
		if *url != "" {
			urlLine = fmt.Sprintf("url: %q", cfg.URL)
		}
		literalBackend := strings.ReplaceAll(backend, "${", "$${") // or it would read the environment
		err = safefile.Create(*path, fmt.Appendf(nil, starterFile, urlLine, literalBackend))
		if errors.Is(err, fs.ErrExist) {
			return report{}, fmt.Errorf("%s exists already; edit it, or name another file with --config", *path)
		}
		if err != nil {
			return report{}, fmt.Errorf("cannot write %s (name another file with --config): %w", *path, err)
		}
		next := "usher serve"
		if *path != config.DefaultFile {
			next += " --config " + snippets.ShellWord(*path)
		}
		return sentence(outcome{*path, "written"}, "Wrote %s. Check its backend, then run `%s`.", *path, next), nil
	})
}
