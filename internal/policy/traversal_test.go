package policy

import "testing"

func TestPathsThatClimbInAnyEncoding(t *testing.T) {
	for _, rest := range []string{
		"..", "../x", "a/../../x", `..\x`, `a\..\..\x`, ".. /x", "... /x", "..;/x", "..?q", "..+/x",
		"%2e%2e/x", "%2E./x", "..%2fx", "..%5cx", "%252e%252e/x", "%25252e%25252e/x", "%2525252e%2525252e/x",
		"100%/%2e%2e/x", "%zz/%%32%65%%32%65/x", "%u002e%u002e/x", "%uff0e%uff0e/x",
		"%c0%ae%c0%ae/x", "..%c0%afx", "..%c1%9cx", "%e0%80%ae%e0%80%ae/x", ".%ff./x",
		"．．/x", "..／x", "‥/x", "․․/x", "..∕x", "..¥x", "。。/x", "%ef%bc%8e%ef%bc%8e/x", "％２ｅ％２ｅ/x",
		"&#46;&#46;/x", "&period;&period;&sol;x", `\x2e\x2e/x`, `\u002e\u002E/x`,
		"…/x", "︒︒/x", "｡｡/x", "..￥x", "..￦x", "..＼x", `\X2E\U002e/x`, "%U002E./x",
		".\t./x", ".\u200b./x", "..\x00/x", "..%00/x", "a\n/etc/passwd",
	} {
		if !mayTraverse("/public/" + rest) {
			t.Errorf("/public/%s passes", rest)
		}
	}
	for _, rest := range []string{
		"", "a.txt", "./a", ".hidden", "a..b", "..a", "a../b", "wait....txt", "100%.txt", "50% off..txt", "a%20b",
		"grüße/ﬁle.txt", "日本語。txt", "caf%E9", "R&D/plan", `sub\users\x`, "%2ehidden", "a%2520b",
		"caf%25C3%25A9", "ﷺ/한글", "%", "%u00", `a\`, `\x41\u0041`, "%e2%82",
	} {
		if mayTraverse("/public/" + rest) {
			t.Errorf("/public/%s is refused", rest)
		}
	}
}
