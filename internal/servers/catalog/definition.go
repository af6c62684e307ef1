package catalog

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"net/url"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
)

// definition is one entry of tools/list.
type definition struct {
	policy.ListedTool
	digest string
}

func readDefinition(entry []byte) definition {
	return definitionWith(mcpwire.DefinitionDigest(entry), entry)
}

// definitionWith is readDefinition for an entry whose digest is known.
func definitionWith(digest string, entry []byte) definition {
	read := mcpwire.ReadTool(entry)
	tool := policy.Tool{
		Name:        read.Name,
		Description: cmp.Or(read.Description, read.Title),
		ReadOnly:    read.ReadOnly,
		Destructive: read.Destructive,
	}
	return definition{ListedTool: policy.ListedTool{Tool: tool, Definition: entry}, digest: digest}
}

// readDefinitions leaves out the entries that have no name.
func readDefinitions(entries [][]byte) []definition {
	definitions := make([]definition, 0, len(entries))
	for _, entry := range entries {
		d := readDefinition(entry)
		if d.Name != "" {
			definitions = append(definitions, d)
		}
	}
	return definitions
}

// serverKey returns what a server's tools are stored under: the path of its URL. Tokens are for the URL, so they
// outlast a new name and a new backend, and so must what has been accepted.
func serverKey(resource string) string {
	u, err := url.Parse(resource)
	if err != nil {
		return resource
	}
	return u.EscapedPath()
}

// keyOf returns a short key, fit for any column, for a name that somebody else has chosen.
func keyOf(name string) string {
	sum := sha256.Sum256([]byte(name))
	return hex.EncodeToString(sum[:16])
}
