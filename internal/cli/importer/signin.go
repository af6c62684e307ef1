package importer

import (
	"slices"
	"strings"

	"github.com/tailscale/hujson"
)

// signIn is what an entry says about signing in by OAuth. Its values are as the file has them.
type signIn struct {
	usesOAuth bool
	isMachine bool // no user takes part in its grant

	clientID, clientSecret string
	scopes, trustHosts     []string
	issuer, resource       string
	noResource, assumePKCE bool
	authorizeParams        []pair[string]
}

var (
	// callbackFlags show that a bridge signs in by OAuth, but Usher has no use for their values.
	callbackFlags = strings.Fields(`--auth-timeout --callback-path --host --client-metadata-url --redirect-uri`)
	userGrants    = strings.Fields(`authorization_code device_code`)
)

// readMember reads an entry's "oauth" or "auth". It returns the names of what is not carried over.
func (s *signIn) readMember(m member) (dropped []string) {
	name := quoteName(m.name)
	switch {
	case m.isOneOf("", "none") || m.isFalse() || m.get("enabled").isFalse():
		return nil
	case keyOf(m.name) == "oauth", namesOAuth(m.node), namesOAuth(m.get("type")), !m.get("clientid").isNull():
		s.usesOAuth = true
		return s.readFields(name+".", m.node)
	case m.isEmpty():
		return nil
	}
	return []string{name}
}

func namesOAuth(n node) bool { return n.isOneOf("oauth", "oauth2") }

// readFields reads an object that describes an OAuth client. It returns the other names, each after prefix.
func (s *signIn) readFields(prefix string, object node) (dropped []string) {
	for _, m := range object.members() {
		switch keyOf(m.name) {
		case "clientid":
			s.clientID = strings.TrimSpace(m.text())
		case "clientsecret":
			s.clientSecret = strings.TrimSpace(m.text())
		case "scope", "scopes":
			s.addScopes(m.texts()...)
		case "enabled", "type":
		default:
			if !m.isEmpty() {
				dropped = append(dropped, prefix+quoteName(m.name))
			}
		}
	}
	return dropped
}

// addScopes takes lists with spaces or commas in them.
func (s *signIn) addScopes(lists ...string) {
	for _, list := range lists {
		s.scopes = append(s.scopes, strings.Fields(strings.ReplaceAll(list, ",", " "))...)
	}
}

// readFlag reads a flag of mcp-remote or `usher connect`. It returns the names of what is not carried over.
func (s *signIn) readFlag(flag pair[string]) (dropped []string) {
	whole := []string{quoteName(flag.name)}
	value := strings.TrimSpace(flag.value)
	isOn := value != "false"
	switch flag.name {
	case "--client-id":
		s.clientID = value
	case "--scope":
		s.addScopes(value)
	case "--trust-host":
		s.trustHosts = append(s.trustHosts, value)
	case "--issuer":
		s.issuer = value
	case "--resource":
		s.resource = value
	case "--no-resource", "--disable-resource-parameter":
		s.noResource = isOn
	case "--assume-pkce":
		s.assumePKCE = isOn
	case "--authorize-param":
		name, text, ok := strings.Cut(value, "=")
		if ok && redact(name) == name {
			s.authorizeParams = set(s.authorizeParams, name, text)
		} else {
			dropped = whole
		}
	case "--static-oauth-client-info", "--static-oauth-client-metadata":
		parsed, err := hujson.Parse([]byte(value))
		if object := (node{parsed}); err == nil && object.isObject() && !object.holds(isReserved) {
			dropped = s.readFields(flag.name+"'s ", object)
		} else { // such as @FILE
			dropped = whole
		}
	case "--grant":
		s.isMachine = !slices.Contains(userGrants, value)
		dropped = whole
	default:
		s.usesOAuth = s.usesOAuth || slices.Contains(callbackFlags, flag.name)
		return whole
	}
	s.usesOAuth = true
	return dropped
}
