package catalog

import (
	"context"
	"fmt"
	"maps"

	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// Under block, a definition that only a client's list has had blocks the tool for that account alone.
// Otherwise a user whose name or language the backend puts into a description could block it for everybody.

// Withheld returns the test for the tools that are blocked for one account alone, because its own list had a
// definition that is not accepted. account is the subject of its tokens.
func Withheld(
	ctx context.Context, st *store.Store, server *policy.Server, account string,
) (isWithheld func(tool string) bool, _ error) {
	if server.ToolChanges != policy.ChangesBlock {
		return func(string) bool { return false }, nil
	}
	digests, err := st.WithheldTools(ctx, serverKey(server.Resource), keyOf(account))
	return withheldTools(digests).has, err
}

// withheldTools holds the digest that an account was sent for each tool that it is refused, by the key of the name.
type withheldTools map[string]string

func (w withheldTools) has(tool string) bool { return w.digestOf(tool) != "" }

func (w withheldTools) digestOf(tool string) string {
	if len(w) == 0 { // the usual case needs no hash
		return ""
	}
	return w[keyOf(tool)]
}

// withheldAt is what is withheld from an account. It does not change.
type withheldAt struct {
	version  int64 // of the record when stored was read
	stored   withheldTools
	unstored map[string]string // the digests that could not be stored, by the tool's name
}

// IsWithheld reports whether a tool is blocked for this account alone.
func (w *Watcher) IsWithheld(ctx context.Context, account, tool string) (bool, error) {
	v := w.current.Load()
	withheld, err := w.withheldFrom(ctx, v, account)
	digest := withheld.unstored[tool]
	isUnstored := digest != "" && !v.Tools[tool].accepts(digest)
	return isUnstored || withheld.stored.has(tool), err
}

func (w *Watcher) withheldFrom(ctx context.Context, v *view, account string) (withheldAt, error) {
	if v.mode != policy.ChangesBlock || w.store == nil {
		return withheldAt{}, nil
	}
	cached, ok := w.clients.withheld.GetIfPresent(account)
	if ok && cached.version == v.Version {
		return cached, nil
	}
	stored, err := w.store.WithheldTools(ctx, w.key, keyOf(account))
	if err != nil {
		return withheldAt{}, fmt.Errorf("cannot read the stored tools: %w", err)
	}
	fresh := withheldAt{version: v.Version, stored: stored, unstored: cached.unstored}
	w.clients.withheld.Set(account, fresh)
	return fresh, nil
}

// withholdInMemory is setWithheld for this process alone. It releases nothing that is stored.
func (w *Watcher) withholdInMemory(v *view, account string, p page, withheld withheldAt) {
	unstored := map[string]string{}
	maps.Copy(unstored, withheld.unstored)
	for _, e := range p {
		delete(unstored, e.name)
	}
	maps.Copy(unstored, v.toWithhold(p))
	withheld.unstored = unstored
	w.clients.withheld.Set(account, withheld)
}

// toWithhold returns the digest for which each tool in p is to be withheld from its reader, by the tool's name.
// It leaves out the tools that are blocked for everybody anyway.
func (r *record) toWithhold(p page) map[string]string {
	var digests map[string]string
	for _, e := range p {
		if !r.Tools[e.name].hasAccepted() || r.knows(e.name, e.digest) {
			continue
		}
		if digests == nil {
			digests = map[string]string{}
		}
		digests[e.name] = e.digest
	}
	return digests
}

// changesWithheld reports whether p changes what is withheld from its reader.
func (v *view) changesWithheld(p page, withheld withheldAt) bool {
	if v.mode != policy.ChangesBlock {
		return false
	}
	wanted := v.toWithhold(p)
	for _, e := range p {
		isOutdated := wanted[e.name] == "" && withheld.unstored[e.name] != ""
		if isOutdated || wanted[e.name] != withheld.stored.digestOf(e.name) {
			return true
		}
	}
	return false
}

// setWithheld makes what is withheld from an account agree with the list that it was sent.
func (e *edit) setWithheld(account string, p page, withheld withheldTools) {
	wanted := e.toWithhold(p)
	done := map[string]bool{}
	for _, entry := range p {
		digest := wanted[entry.name]
		if done[entry.name] || digest == withheld.digestOf(entry.name) {
			continue
		}
		done[entry.name] = true
		row := store.WithheldTool{Account: keyOf(account), Tool: keyOf(entry.name), Digest: digest}
		if digest == "" {
			e.release = append(e.release, row)
		} else {
			e.withhold = append(e.withhold, row)
		}
	}
}
