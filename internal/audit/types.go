package audit

// Event types. docs/audit.md describes each.
const (
	AuthFailure           = "auth_failure"
	InvalidPKCE           = "invalid_pkce"
	CodeReuse             = "authorization_code_reuse"
	TokenReuse            = "token_reuse_detected"
	RateLimitExceeded     = "rate_limit_exceeded"
	ProviderStateMismatch = "provider_state_mismatch"
	SignIn                = "sign_in"
	SignOut               = "sign_out"
	ClientRegistered      = "client_registered"
	ConsentGranted        = "consent_granted"
	ConsentDenied         = "consent_denied"
	TokenIssued           = "token_issued"
	GrantRevoked          = "grant_revoked"
	UserChanged           = "user_changed"
	ClientChanged         = "client_changed"
	ServerChanged         = "server_changed"
	KeyChanged            = "key_changed"
	DataCopied            = "data_copied"
	Omitted               = "events_omitted"
	ToolCall              = "tool_call"
	ResourceRead          = "resource_read"
	PromptGet             = "prompt_get"
	RequestRefused        = "request_refused"
	PageRefused           = "page_refused"
	ToolChanged           = "tool_changed"
	ApprovalDecided       = "approval_decided"
	LinkChanged           = "link_changed"
)

// Event types for clients that identify themselves by a metadata document.
const (
	ClientMetadataFetched      = "client_metadata_fetched"
	ClientMetadataFetchFailed  = "client_metadata_fetch_failed"
	ClientMetadataFetchBlocked = "client_metadata_fetch_blocked"
	ClientMetadataCacheHit     = "client_metadata_cache_hit"
	ClientMetadataIDMismatch   = "client_metadata_id_mismatch"
	ClientMetadataRateLimited  = "client_metadata_rate_limited"
)

// Anonymous lists the types of event that anybody can cause.
var Anonymous = []string{
	AuthFailure, InvalidPKCE, RateLimitExceeded, ProviderStateMismatch, ClientRegistered, PageRefused,
	ClientMetadataFetched, ClientMetadataFetchFailed, ClientMetadataFetchBlocked,
	ClientMetadataCacheHit, ClientMetadataIDMismatch, ClientMetadataRateLimited,
}

// Calls lists the types of event that stand for one call at the gateway.
var Calls = []string{ToolCall, ResourceRead, PromptGet}

// Types lists every type of event.
var Types = append([]string{
	SignIn, SignOut, ConsentGranted, ConsentDenied, TokenIssued, CodeReuse, TokenReuse, GrantRevoked,
	UserChanged, ClientChanged, ServerChanged, KeyChanged, DataCopied, Omitted, ToolCall,
	ResourceRead, PromptGet, RequestRefused, ToolChanged, ApprovalDecided, LinkChanged,
}, Anonymous...)
