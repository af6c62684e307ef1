package audit

// Event types for clients that identify themselves by a metadata document.
const (
	ClientMetadataFetched      = "client_metadata_fetched"
	ClientMetadataFetchFailed  = "client_metadata_fetch_failed"
	ClientMetadataFetchBlocked = "client_metadata_fetch_blocked"
	ClientMetadataCacheHit     = "client_metadata_cache_hit"
	ClientMetadataIDMismatch   = "client_metadata_id_mismatch"
	ClientMetadataRateLimited  = "client_metadata_rate_limited"
)
