package control

import (
	"slices"
	"strings"
)

// Health is the outcome of checking a server or a provider.
type Health string

// The values are in the JSON of `usher status`.
const (
	Up        Health = "up"
	Down      Health = "down"
	Degraded  Health = "degraded"  // a merge of which some members are down
	Busy      Health = "busy"      // a command whose processes all serve users, so that none was started
	Unchecked Health = "unchecked" // Usher has no way to check it
)

// Status is what one process has found.
type Status struct {
	Servers   []ServerStatus   `json:"servers"`
	Providers []ProviderStatus `json:"providers"`
	Warnings  []string         `json:"warnings"`
}

// ServerStatus is the health of one server.
type ServerStatus struct {
	Name   string `json:"name"`
	URL    string `json:"url"`
	Health Health `json:"health"`
	Tools  *int   `json:"tools"` // as of the last listing; nil if there is none
	Detail string `json:"detail,omitempty"`
}

// ProviderStatus is the health of one identity provider.
type ProviderStatus struct {
	Name   string `json:"name"`
	Issuer string `json:"issuer"`
	Health Health `json:"health"`
	Detail string `json:"detail,omitempty"`
}

// HealthOfMerge sums up the health of a merge's members, which it finds by their names among servers.
func HealthOfMerge(members []string, servers []ServerStatus) (_ Health, detail string) {
	var down []string
	health := Unchecked
	for _, s := range servers {
		if !slices.Contains(members, s.Name) {
			continue
		}
		switch s.Health {
		case Down:
			down = append(down, s.Name)
		case Up, Busy:
			health = Up
		}
	}
	switch len(down) {
	case 0:
		return health, "merges " + strings.Join(members, ", ")
	case len(members):
		return Down, "all of its members are down"
	}
	return Degraded, "members that are down: " + strings.Join(down, ", ")
}

// Failures names each server and provider that is down.
func (s Status) Failures() (failures []string) {
	for _, server := range s.Servers {
		if server.Health == Down {
			failures = append(failures, "the server "+server.Name+" is down")
		}
	}
	for _, provider := range s.Providers {
		if provider.Health == Down {
			failures = append(failures, "the provider "+provider.Name+" is down")
		}
	}
	return failures
}
