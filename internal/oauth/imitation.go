package oauth

import (
	"net/netip"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/net/idna"
	"golang.org/x/net/publicsuffix"
	"golang.org/x/text/unicode/norm"
)

// confusables replaces each letter that is easily taken for another with that other.
var confusables = strings.NewReplacer(
	// Digits, pairs of letters, and separators.
	"0", "o", "1", "l", "i", "l", "5", "s", "rn", "m", "vv", "w", "-", "", ".", "",
	// Cyrillic.
	"а", "a", "с", "c", "ԁ", "d", "е", "e", "һ", "h", "і", "l", "ј", "j", "к", "k",
	"ӏ", "l", "о", "o", "р", "p", "ԛ", "q", "ѕ", "s", "ԝ", "w", "х", "x", "у", "y",
	// Greek.
	"α", "a", "ι", "l", "κ", "k", "ν", "v", "ο", "o", "ρ", "p", "υ", "u",
)

// minLengthForTypos is the shortest name of which a misspelling counts. In a shorter one, an edit makes another word.
const minLengthForTypos = 5

// ImitatesName reports whether host differs from the host known, but could be taken for it.
func ImitatesName(host, known string) bool {
	host = strings.TrimSuffix(ASCIIHost(host), ".")
	known = strings.TrimSuffix(ASCIIHost(known), ".")
	domain := registrableDomain(host)
	knownDomain := registrableDomain(known)
	if domain == "" || knownDomain == "" || host == known {
		return false
	}
	// Hosts that look the same count even within one domain, which can have many tenants.
	if slices.Equal(skeleton(host), skeleton(known)) {
		return true
	}
	// Other hosts of one domain, such as api1 and api2, do not imitate each other.
	if domain == knownDomain {
		return false
	}
	name := skeleton(firstLabel(domain))
	knownName := skeleton(firstLabel(knownDomain))
	embedsKnownDomain := strings.Contains("."+host, "."+knownDomain+".")
	isTypo := len(knownName) >= minLengthForTypos && oneEditApart(name, knownName)
	return slices.Equal(name, knownName) || embedsKnownDomain || isTypo
}

// registrableDomain returns the domain that host's owner registered, or "" if there is none, as for an IP address.
func registrableDomain(host string) string {
	if _, err := netip.ParseAddr(host); err == nil {
		return ""
	}
	domain, _ := publicsuffix.EffectiveTLDPlusOne(host)
	return domain
}

func firstLabel(domain string) string {
	label, _, _ := strings.Cut(domain, ".")
	return label
}

// skeleton returns a name as a hasty reader sees it: in Unicode, without accents, and with confusables replaced.
func skeleton(name string) []rune {
	name, _ = idna.Punycode.ToUnicode(name)
	unaccented := slices.DeleteFunc([]rune(norm.NFD.String(name)), unicode.IsMark)
	return []rune(confusables.Replace(string(unaccented)))
}

// oneEditApart reports whether at most one insertion, replacement, or swap of neighbours turns one into the other.
func oneEditApart(a, b []rune) bool {
	// Drop the common prefix and the common suffix. What remains is the difference.
	for len(a) > 0 && len(b) > 0 && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	for len(a) > 0 && len(b) > 0 && a[len(a)-1] == b[len(b)-1] {
		a, b = a[:len(a)-1], b[:len(b)-1]
	}
	swapped := len(a) == 2 && len(b) == 2 && a[0] == b[1] && a[1] == b[0]
	return max(len(a), len(b)) <= 1 || swapped
}
