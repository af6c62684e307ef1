package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/cli/importer"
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
# second_factor: admins # or everyone: who must give a one-time code after their password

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
	cmd := &cobra.Command{
		Use:   "init [BACKEND_URL | --from FILE]",
		Short: "Write a settings file to start from",
		Args:  argCount(0, 1),
	}
	path := cmd.Flags().String("config", config.DefaultFile, "`FILE` to write")
	url := cmd.Flags().String("url", "", "public `URL` and issuer")
	from := cmd.Flags().String("from", "",
		"take the servers from this JSON `FILE` of Claude Desktop, Claude Code, Cursor or VS Code; - is standard input")
	return withReport(cmd, func(args []string) (report, error) {
		switch {
		case isGivenEmpty(cmd, "from"):
			return report{}, errors.New("--from is empty; give it a value, or leave it out")
		case *from != "" && len(args) > 0:
			return report{}, errors.New("give only one of a backend URL and --from; quote a path that has spaces")
		case *from != "":
			return initFrom(importer.Options{From: *from, Stdin: cmd.InOrStdin(), To: *path, URL: *url})
		case len(args) > 0:
			return initStarter(*path, *url, args[0])
		}
		return initStarter(*path, *url, "http://127.0.0.1:3001/mcp")
	})
}

// initStarter writes starterFile.
func initStarter(path, url, backend string) (report, error) {
	if strings.HasSuffix(backend, ".json") && !strings.Contains(backend, "://") {
		return report{}, errors.New("a backend is a URL; for a file of servers, write `usher init --from FILE`")
	}
	// Check the values as serve would. The empty file keeps an existing usher.yaml out of it.
	cfg, err := config.Load(config.Overrides{File: os.DevNull, URL: url, Backend: backend})
	if err != nil {
		return report{}, err
	}
	urlLine := "# url: https://mcp.example.com"
	if url != "" {
		urlLine = fmt.Sprintf("url: %q", cfg.URL)
	}
	literalBackend := strings.ReplaceAll(backend, "${", "$${") // or it would read the environment
	if err := createSettings(path, fmt.Appendf(nil, starterFile, urlLine, literalBackend)); err != nil {
		return report{}, err
	}
	return sentence(outcome{path, "written"}, "Wrote %s. Check its backend, then run `%s`.", path, serveLine(path)), nil
}

// createSettings writes a settings file, but never over another.
func createSettings(path string, text []byte) error {
	err := safefile.Create(path, text)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s exists already; edit it, or name another file with --config", path)
	}
	if err != nil {
		return fmt.Errorf("cannot write %s (name another file with --config): %w", path, err)
	}
	return nil
}

// serveLine returns the command that serves the settings at path, ready to paste.
func serveLine(path string) string {
	if path == config.DefaultFile {
		return "usher serve"
	}
	return "usher serve --config " + snippets.ShellWord(path)
}
