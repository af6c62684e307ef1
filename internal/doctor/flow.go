package doctor

import (
	"errors"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

// codeOnly reports whether a step that guards the authorization code applies. If not, it passes the step.
func (e *exam) codeOnly(r rule) bool {
	if e.cfg.Grant != oauth.GrantCode {
		e.pass(r, "the grant %s has no need of it", e.cfg.Grant)
	}
	return e.cfg.Grant == oauth.GrantCode
}

func (e *exam) pkce(f *findings) {
	const fix = `Enforce PKCE, and set code_challenge_methods_supported to ["S256"].`
	switch methods := f.server.ChallengeMethods; {
	case !e.codeOnly(rulePKCE):
	case f.guessed:
		e.warn(rulePKCE, fix, "without metadata S256 can only be assumed, and clients of the current revision must refuse")
	case len(methods) == 0:
		e.fail(rulePKCE, fix, "there is no code_challenge_methods_supported, so clients must refuse to go on")
	case !slices.Contains(methods, "S256"):
		e.fail(rulePKCE, fix, "code_challenge_methods_supported lacks S256: %q", methods)
	default:
		e.pass(rulePKCE, "S256 is listed")
	}
}

// registers reports whether the client has no identity at m but by registration.
func (e *exam) registers(m *oauth.ServerMetadata) bool {
	return e.cfg.ClientID == "" && e.cfg.Assertion == nil && (e.cfg.MetadataURL == "" || !m.MetadataDocuments)
}

func (e *exam) registration(m *oauth.ServerMetadata) {
	dynamic := m.RegistrationEndpoint != "" && e.cfg.Grant != oauth.GrantMachine
	if m.MetadataDocuments && !slices.Contains(m.TokenAuthMethods, oauth.AuthNone) {
		e.warn(ruleDocuments, "Add none to token_endpoint_auth_methods_supported.",
			"metadata documents are offered, but not the authentication method none, which a public client needs with one")
	}
	switch insecure := e.target.CheckScheme("registration_endpoint", m.RegistrationEndpoint); {
	case e.cfg.ClientID != "":
		e.passIfClean(ruleRegistration, "the client %q is taken to be pre-registered", e.cfg.ClientID)
	case e.cfg.Assertion != nil:
		e.passIfClean(ruleRegistration, "the workload's assertion stands for the client")
	case !e.registers(m):
		e.passIfClean(ruleDocuments, "the issuer takes metadata documents")
	case !dynamic && m.MetadataDocuments:
		e.fail(ruleRegistration, "Give --client-metadata-url or --client-id. A registration_endpoint would let other clients in.",
			"the issuer takes metadata documents but no registration, and this client has no document")
	case !dynamic:
		e.fail(ruleRegistration, "Ask the issuer's operator for a client id, and give it with --client-id; or have the issuer take metadata documents.",
			"this client can get no id: there is neither client_id_metadata_document_supported nor a registration_endpoint that it can use")
	case insecure != nil:
		e.fail(ruleRegistration.over(), cure(insecure), "%v", insecure)
	case !m.MetadataDocuments:
		e.warn(ruleDocuments, "Take metadata documents too, and set client_id_metadata_document_supported.",
			"only dynamic registration is offered, which is deprecated")
	default:
		e.passIfClean(ruleRegistration, "metadata documents and dynamic registration are offered")
	}
}

func (e *exam) iss(m *oauth.ServerMetadata) {
	switch {
	case !e.codeOnly(ruleIss):
	case m.IssParameter:
		e.pass(ruleIss, "the issuer says that its responses name it")
	default:
		e.warn(ruleIss, "Send iss in every authorization response, errors too, and set authorization_response_iss_parameter_supported.",
			"the iss parameter is not advertised, so a client cannot tell which issuer answered")
	}
}

// pin judges each endpoint that would receive a credential. One that is missing is a fault of the metadata.
func (e *exam) pin(m *oauth.ServerMetadata) {
	if m.TokenEndpoint == "" {
		return
	}
	e.refusal(rulePin, Fail, e.target.Pin("token_endpoint", m.TokenEndpoint))
	if m.DeviceEndpoint != "" && e.cfg.Grant == oauth.GrantName(oauth.GrantDevice) {
		e.refusal(rulePin, Fail, e.target.Pin("device_authorization_endpoint", m.DeviceEndpoint))
	}
	// Only a logout needs this one, and it is news only if the others passed.
	if m.RevocationEndpoint != "" && e.target.Pin("token_endpoint", m.TokenEndpoint) == nil {
		e.refusal(rulePin, Warn, e.target.Pin("revocation_endpoint", m.RevocationEndpoint))
	}
	hosts := append([]string{e.target.URL.Hostname()}, e.target.Trusted...)
	e.passIfClean(rulePin, "%s matches %s", m.TokenEndpoint, strings.Join(hosts, " or "))
}

func (e *exam) pairing(m *oauth.ServerMetadata) {
	if e.codeOnly(rulePairing) && m.AuthorizationEndpoint != "" && m.TokenEndpoint != "" {
		e.refusal(rulePairing, Fail, e.target.Pair(m))
		e.passIfClean(rulePairing, "the authorization and token endpoints belong together")
	}
}

// refusal reports err, if there is one, in the client's words, which end with what to do.
func (e *exam) refusal(r rule, s Status, err error) {
	const divide = ". Nothing was sent. "
	if err == nil {
		return
	}
	if errors.Is(err, safehttp.ErrBlocked) {
		e.add(r.over(), s, cure(err), "%v", err)
	} else if i := strings.LastIndex(err.Error(), divide); i >= 0 { // the last, since a server's text comes before
		e.add(r, s, err.Error()[i+len(divide):], "%s", err.Error()[:i])
	} else {
		e.add(r, s, "If you recognise the host, name it with --trust-host.", "%v", err)
	}
}
