package discover

import (
	"cmp"
	"strings"
)

// Names are what advice calls the things that its reader can change: flags for a user, settings for an operator.
type Names struct {
	AssumePKCE, CAFile, ClientID, Header, Issuer, NoPrompt, NoResource, Resource, Scope string

	PrivateHost string                       // lets a host be reached that is not public
	Proxy       string                       // has the server reached through a proxy
	TrustHosts  func(hosts ...string) string // trusts these hosts
}

// flagNames are those of the usher command.
var flagNames = Names{
	AssumePKCE:  "--assume-pkce",
	CAFile:      "--ca-file",
	ClientID:    "--client-id",
	Header:      "--header",
	Issuer:      "--issuer",
	NoPrompt:    "--authorize-param prompt=",
	NoResource:  "--no-resource",
	Resource:    "--resource",
	Scope:       "--scope",
	PrivateHost: "--trust-host",
	Proxy:       "HTTPS_PROXY",
	TrustHosts:  func(hosts ...string) string { return "--trust-host " + strings.Join(hosts, " --trust-host ") },
}

// Names returns the names that t's advice uses.
func (t Target) Names() *Names { return cmp.Or(t.SettingNames, &flagNames) }
