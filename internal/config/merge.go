package config

// Merge lists the servers that a merge offers under one URL, in the order of the file.
type Merge []MergeMember

// MergeMember is one server of a Merge.
type MergeMember struct {
	Prefix string // of its tools and prompts
	Server string
}
