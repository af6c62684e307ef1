package importer

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
)

var (
	// urlPassword prefers a password without a slash, so that an @ in the path or the query stays out of it.
	urlPassword = regexp.MustCompile(`://[^\s/:"\[]*:([^/\n]+|\S+)@`)
	// databasePassword runs to the last @ before a host, since people leave an @ and a slash in it as they are.
	databasePassword = regexp.MustCompile(
		`\b(?:postgres|mysql|mariadb|mongodb|redis|amqp)[\w+]*://[^\s/:"\[]*:([^\s"',;=]+)@[\w\[]`)
	// port matches what urlPassword finds in http://localhost:3000/@owner.
	port = regexp.MustCompile(`^\d+[/?\s"',]`)
	// urlToken matches a user without a password, which over HTTP is a token.
	urlToken = regexp.MustCompile(`(?i)https?://([^\s/:@"?]+):?@`)
	// barePassword matches user:password@host:port without a scheme, as MySQL's and Oracle's drivers take it.
	barePassword = regexp.MustCompile(`(?:^|[=\s])\w+[:/]([^\s/]+)@(?:tcp\(|unix\(|(?://)?[\w.-]+:\d{2,5}(?:$|[/:?]))`)

	// shapes match tokens that say what they are. The first group is the secret.
	shapes = []*regexp.Regexp{
		regexp.MustCompile(`\b((?:gh[pousr]|github_pat|[sr]k_(?:live|test)|whsec|hf|ntn|secret|sbp|lin_api|figd|` +
			`dop_v1|shpat|sntry[su]|gsk|r8|glsa|usher_pat)_[\w-]{8,})`),
		regexp.MustCompile(`(?:^|[^\w-])((?:sk|pplx|tvly|xai|glpat|xox[a-z]|xapp|ctx7sk)-[\w.-]{8,})`),
		regexp.MustCompile(`\b((?:AKIA|ASIA)[A-Z0-9]{12,}|AIza[\w-]{20,}|ya29\.[\w.-]{20,}|SG\.[\w.-]{20,})`),
		regexp.MustCompile(`\b(eyJ[\w-]{8,}(?:\.[\w-]*){0,4}=*)`),
		regexp.MustCompile(`\b(?:[Bb]earer|Basic) +([\w.~+/=-]*[\d_=-][\w.~+/=-]*)`),
		regexp.MustCompile(`(?s)(-----BEGIN [A-Z ]*PRIVATE KEY.*?(?:-----END [A-Z ]*-----|$))`),
	}

	webURL         = regexp.MustCompile(`(?i)(?:https?|wss?)://(?:[^\s/"@]*@)?([^\s/?#"']*)([^\s?#"']*)`)
	queryParameter = regexp.MustCompile(`[?&]([\w.-]+)=([^\s&#"']+)`)
	oneWord        = regexp.MustCompile(`^[\w.:+=%~-]+$`)
	// keySegments stand before a key in a URL's path.
	keySegments = strings.Fields(`key apikey api-key api_key token secret s`)
	// endpointSegments are never the key.
	endpointSegments = strings.Fields(`mcp sse v1 v2`)

	longWord = regexp.MustCompile(`[\w+-]{16,}=*`)
	// base64Word is a whole value in the alphabet that has a slash.
	base64Word = regexp.MustCompile(`^[A-Za-z0-9+/]{24,}=*$`)
	uuid       = regexp.MustCompile(`(?i)[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}`)
	longRun    = regexp.MustCompile(`[A-Za-z0-9]{20,}`)
	// pinned matches the digest of an image, and the commit of a repository.
	pinned = regexp.MustCompile(`sha(256|512)[:-][\w+/=]+|[@#][0-9a-f]{40}\b`)
)

// groupsOf returns the first group of each match of pattern.
func groupsOf(pattern *regexp.Regexp, text, name string) (spans []span) {
	for _, match := range pattern.FindAllStringSubmatchIndex(text, -1) {
		spans = append(spans, span{match[2], match[3], name})
	}
	return spans
}

// userParts finds the passwords and tokens before the @ of a URL.
func userParts(text string) []span {
	passwords := slices.Concat(groupsOf(urlPassword, text, "password"), groupsOf(databasePassword, text, "password"))
	passwords = slices.DeleteFunc(passwords, func(s span) bool { return port.MatchString(text[s.start:s.end]) })
	return slices.Concat(passwords, groupsOf(barePassword, text, "password"), groupsOf(urlToken, text, "token"))
}

func knownShapes(text string) (spans []span) {
	for _, shape := range shapes {
		spans = append(spans, groupsOf(shape, text, "token")...)
	}
	return spans
}

// mayBeKey is for the places where keys are common and other long words are rare: a URL and a header.
func mayBeKey(word string) bool {
	if !oneWord.MatchString(word) || pinned.MatchString(word) {
		return false
	}
	if strings.ContainsFunc(word, unicode.IsUpper) {
		return len(word) >= 20 || len(word) >= 12 && hasLettersAndDigits(word)
	}
	return len(word) >= 16 && hasLettersAndDigits(word)
}

// queryValues finds the keys in the queries of URLs, whatever their names.
func queryValues(text string) (spans []span) {
	for _, match := range queryParameter.FindAllStringSubmatchIndex(text, -1) {
		name, value := text[match[2]:match[3]], text[match[4]:match[5]]
		if mayBeKey(value) && !isID(name) {
			spans = append(spans, span{match[4], match[5], name})
		}
	}
	return spans
}

// pathSegments finds the keys in the paths of URLs.
func pathSegments(text string) (spans []span) {
	for _, match := range webURL.FindAllStringSubmatchIndex(text, -1) {
		start, previous := match[4], ""
		for segment := range strings.SplitSeq(text[match[4]:match[5]], "/") {
			followsName := slices.Contains(keySegments, previous) && !slices.Contains(endpointSegments, segment)
			if segment != "" && followsName || mayBeKey(segment) {
				spans = append(spans, span{start, start + len(segment), "key"})
			}
			start += len(segment) + 1
			previous = strings.ToLower(segment)
		}
	}
	return spans
}

// randomWords finds what no person made up, except in a host's name, a digest or a commit.
func randomWords(text string) (spans []span) {
	if base64Word.MatchString(text) && changesOften(text) {
		return []span{{0, len(text), "key"}}
	}
	public := groupsOf(webURL, text, "")
	for _, match := range pinned.FindAllStringIndex(text, -1) {
		public = append(public, span{start: match[0], end: match[1]})
	}
	for _, match := range longWord.FindAllStringIndex(text, -1) {
		start, end := match[0], match[1]
		isPublic := slices.ContainsFunc(public, func(s span) bool { return s.start <= start && end <= s.end })
		isName := endsWithAny(text[:end], "=") && end < len(text) && !strings.ContainsAny(text[end:end+1], `&"' ;,/`)
		if !isPublic && !isName && looksRandom(text[start:end]) {
			spans = append(spans, span{start, end, "key"})
		}
	}
	return spans
}

func looksRandom(word string) bool {
	return uuid.MatchString(word) || slices.ContainsFunc(longRun.FindAllString(word, -1), hasLettersAndDigits) ||
		changesOften(word) && (hasLettersAndDigits(word) || len(word) >= 24)
}

// changesOften reports whether word switches between letters and digits, or to a capital, more than names do.
func changesOften(word string) bool {
	changes := 0
	for i := 1; i < len(word); i++ {
		a, b := rune(word[i-1]), rune(word[i])
		if unicode.IsLower(a) && unicode.IsUpper(b) || hasLettersAndDigits(word[i-1:i+1]) {
			changes++
		}
	}
	return 4*changes >= len(word)
}

func hasLettersAndDigits(text string) bool {
	return strings.ContainsFunc(text, unicode.IsLetter) && strings.ContainsFunc(text, unicode.IsDigit)
}
