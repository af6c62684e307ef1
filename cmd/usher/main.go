// Usher gives MCP servers OAuth 2.1. Try: usher serve --demo
package main

import (
	"os"

	"github.com/usher-mcp/usher/internal/cli"
)

func main() { os.Exit(cli.Main()) }
