package mcpwire

// This file reads single fields of a message that Parse has taken apart, as a client needs them.

// Name returns the tool or the prompt that m names, or "".
func (m Message) Name() string { return StringMember(m.Params, "name") }

// Revision returns the one that m names in _meta, as every request does from 2026-07-28 on, or "".
func (m Message) Revision() string { return StringMember(m.Params, "_meta", MetaVersion) }

// CancelledID returns the id of the request that a cancellation names, or nil.
func (m Message) CancelledID() []byte { return Member(m.Params, "requestId") }

// MetaWithoutProgress returns m's _meta for another request on m's behalf, which must not share its progress token.
func (m Message) MetaWithoutProgress() ([]byte, error) {
	withoutProgress := Edit{Path: Path{"progressToken"}, Change: Remove}
	return EditServerMessage(Member(m.Params, "_meta"), withoutProgress) // which takes the name exactly
}

// AgreedRevision returns the revision that the result of initialize names, or "".
func AgreedRevision(result []byte) string { return StringMember(result, "protocolVersion") }

// NextCursor returns the cursor in one page of a list, as JSON. It returns nil for the last page.
func NextCursor(result []byte) []byte {
	cursor := Member(result, "nextCursor")
	if !IsString(cursor) {
		return nil
	}
	return cursor
}

// ListParams returns the params that ask for the page at cursor, or with a nil cursor for the first.
// meta may be nil.
func ListParams(meta, cursor []byte) []byte {
	params := []byte("{}")
	if cursor != nil {
		params = WithMember(params, cursor, "cursor")
	}
	if meta != nil {
		params = WithMember(params, meta, "_meta")
	}
	return params
}
