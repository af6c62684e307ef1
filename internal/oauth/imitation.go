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

// alike folds letters that are easily taken for each other: digits, pairs and separators, then Cyrillic, then Greek.
var alike = strings.NewReplacer(
	"0", "o", "1", "l", "i", "l", "5", "s", "rn", "m", "vv", "w", "-", "", ".", "",
	"а", "a", "с", "c", "ԁ", "d", "е", "e", "һ", "h", "і", "l", "ј", "j", "к", "k", "ӏ", "l", "о", "o", "р", "p", "ԛ", "q", "ѕ", "s", "ԝ", "w", "х", "x", "у", "y",
	"α", "a", "ι", "l", "κ", "k", "ν", "v", "ο", "o", "ρ", "p", "υ", "u",
)

// ImitatesName reports whether host is not known, but could be taken for it.
func ImitatesName(host, known string) bool {
	host, known = strings.TrimSuffix(ASCIIHost(host), "."), strings.TrimSuffix(ASCIIHost(known), ".")
	domain, name := owner(host)
	knownDomain, knownName := owner(known)
	if domain == "" || knownDomain == "" || host == known {
		return false
	}
	// One domain can have many tenants, but its api1 and api2 are no imitation.
	if same := slices.Equal(glance(host), glance(known)); same || domain == knownDomain {
		return same
	}
	const shortest = 5 // below this, one edit makes another word
	return slices.Equal(name, knownName) || strings.Contains("."+host, "."+knownDomain+".") ||
		len(knownName) >= shortest && oneEditApart(name, knownName)
}

// owner returns host's registrable domain, and a glance at that domain's first label.
func owner(host string) (domain string, name []rune) {
	if _, err := netip.ParseAddr(host); err == nil {
		return "", nil
	}
	domain, _ = publicsuffix.EffectiveTLDPlusOne(host)
	label, _, _ := strings.Cut(domain, ".")
	return domain, glance(label)
}

// glance returns a name as a hasty reader sees it.
func glance(name string) []rune {
	name, _ = idna.Punycode.ToUnicode(name)
	bare := slices.DeleteFunc([]rune(norm.NFD.String(name)), unicode.IsMark)
	return []rune(alike.Replace(string(bare)))
}

// oneEditApart counts an insertion, a replacement, or a swap of neighbours.
func oneEditApart(a, b []rune) bool {
	for len(a) > 0 && len(b) > 0 && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	for len(a) > 0 && len(b) > 0 && a[len(a)-1] == b[len(b)-1] {
		a, b = a[:len(a)-1], b[:len(b)-1]
	}
	return max(len(a), len(b)) <= 1 || len(a) == 2 && len(b) == 2 && a[0] == b[1] && a[1] == b[0]
}
