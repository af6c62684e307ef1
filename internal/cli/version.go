package cli

import (
	"cmp"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"
)

// version is set in a release, by -ldflags "-X github.com/usher-mcp/usher/internal/cli.version=v1.2.3".
var version string

func buildVersion() string {
	var module string
	if info, ok := debug.ReadBuildInfo(); ok {
		module = info.Main.Version
	}
	return cmp.Or(version, module, "(devel)")
}

// versionResult is the JSON of the command version.
type versionResult struct {
	Version  string `json:"version"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

func versionCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "version", Short: "Print the version", Args: argCount(0, 0)}
	return withReport(cmd, func([]string) (report, error) {
		v := versionResult{
			Version:  buildVersion(),
			Go:       runtime.Version(),
			Platform: runtime.GOOS + "/" + runtime.GOARCH,
		}
		return sentence(v, "usher %s %s %s", v.Version, v.Go, v.Platform), nil
	})
}
