package config

import (
	"log/slog"
	"slices"
	"sync/atomic"
)

// KnownSecrets holds the secrets of all settings that a process has loaded. It keeps those that a reload has replaced,
// since a request may still be using one. It is safe for concurrent use, but for Add, which needs a single caller.
type KnownSecrets struct {
	all atomic.Pointer[Secrets]
}

// Add adds the secrets of c.
func (k *KnownSecrets) Add(c *Config) {
	all := slices.Clone(k.load())
	for _, s := range c.Secrets() {
		if !slices.Contains(all, s) {
			all = append(all, s)
		}
	}
	all.sortLongestFirst()
	k.all.Store(&all)
}

func (k *KnownSecrets) load() Secrets {
	all := k.all.Load()
	if all == nil {
		return nil
	}
	return *all
}

// Hide is Secrets.Hide for the secrets that are known now.
func (k *KnownSecrets) Hide(text string) string { return k.load().Hide(text) }

// HideIn is Secrets.HideIn for the secrets that are known when a line is logged.
func (k *KnownSecrets) HideIn(log *slog.Logger) *slog.Logger {
	return slog.New(hidingHandler{log.Handler(), k})
}
