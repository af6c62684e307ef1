package discover

import (
	"cmp"
	"strings"
)

// Names are what advice calls the things that its reader can change: flags for a user, settings for an operator.
type Names struct {
	AssumePKCE, AuthorizeParam, CAFile, ClientID, Header, Issuer, NoPrompt, NoResource, Resource, Scope string

	ParamForm   string                       // how an authorization parameter is written
	PrivateHost string                       // lets a host be reached that is not public
	Proxy       string                       // has the server reached through a proxy
	TrustHosts  func(hosts ...string) string // trusts these hosts
}

// flagNames are those of the usher command.
var flagNames = Names{
	AssumePKCE:     "--assume-pkce",
	AuthorizeParam: "--authorize-param",
	CAFile:         "--ca-file",
	ClientID:       "--client-id",
	Header:         "--header",
	Issuer:         "--issuer",
	NoPrompt:       "--authorize-param prompt=",
	NoResource:     "--no-resource",
	Resource:       "--resource",
	Scope:          "--scope",
	ParamForm:      "NAME=VALUE",
	PrivateHost:    "--trust-host",
	Proxy:          "HTTPS_PROXY",
	TrustHosts:     func(hosts ...string) string { return "--trust-host " + strings.Join(hosts, " --trust-host ") },
}

// SettingNames are those of a server with user_auth.oauth.
var SettingNames = Names{
	AssumePKCE:     "user_auth.oauth.assume_pkce: true",
	AuthorizeParam: "user_auth.oauth.authorize_params",
	CAFile:         "network.ca_file",
	ClientID:       "user_auth.oauth.client_id",
	Header:         "the setting headers",
	Issuer:         "user_auth.oauth.issuer",
	NoPrompt:       `user_auth.oauth.authorize_params: {prompt: ""}`,
	NoResource:     "user_auth.oauth.no_resource: true",
	Resource:       "user_auth.oauth.resource",
	Scope:          "user_auth.oauth.scopes",
	ParamForm:      "NAME: VALUE",
	PrivateHost:    "user_auth.oauth.trust_hosts and network.allow_private",
	Proxy:          "HTTPS_PROXY and use_proxy",
	TrustHosts: func(hosts ...string) string {
		return "user_auth.oauth.trust_hosts: [" + strings.Join(hosts, ", ") + "]"
	},
}

// Names returns the names that t's advice uses.
func (t Target) Names() *Names { return cmp.Or(t.AdviceNames, &flagNames) }
