package mcpwire

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"
	"testing"
)

// watched passes reply to a watcher in pieces of this size. id is empty for a body of JSON.
func watched(reply, id string, size int) *AnswerWatcher {
	w := new(AnswerWatcher)
	if id != "" {
		w.ExpectStream([]byte(id))
	}
	for piece := range slices.Chunk([]byte(reply), size) {
		w.Watch(piece)
	}
	w.End()
	return w
}

var answers = map[string]Answer{
	`{"jsonrpc":"2.0","id":1,"result":{}}`:                                      ResultAnswer,
	`{"id":1,"result":{"isError":false,"resultType":"complete"}}`:               ResultAnswer,
	`{"id":1,"result":{"isError":null},"error":null}`:                           ResultAnswer,
	`{"id":1,"result":{"structuredContent":{"isError":true,"error":{}}}}`:       ResultAnswer,
	`{"id":1,"result":{"content":[{"text":"\"},\"isError\":true"}]}}`:           ResultAnswer,
	`{"id":1,"result":{"error":"a","method":"b","id":2,"a":"isError"}}`:         ResultAnswer,
	`{"id":1,"isError":true,"other":{"isError":true},"result":{}}`:              ResultAnswer,
	`{"id":1,"result":{"task":{},"content":[]}}`:                                ResultAnswer,
	`[{"method":"notifications/message"},{"id":1,"result":{}}]`:                 ResultAnswer,
	` { "result" : { "content" : [ ] , "isError" : true } , "id" : 1.0 }`:       FailedResult,
	`{"id":1,"result":{"content":[{"text":"a\\"}],"is\u0045rror":true}}`:        FailedResult,
	`{"id":1,"result":{"isError":false,"isError":true}}`:                        FailedResult,
	`{"id":1,"result":{"resultType":"input_required","requestState":"s"}}`:      InterimResult,
	`{"id":1,"result":{"resultType":"task","taskId":"t"}}`:                      InterimResult,
	`{"id":1,"result":{"task":{"taskId":"t"}}}`:                                 InterimResult,
	`{"id":1,"error":{"code":1,"message":"m","data":{"result":{}}}}`:            ErrorAnswer,
	`{"id":null,"error":{"code":-32700}}`:                                       ErrorAnswer,
	`{"id":1,"result":{"content":[]}`:                                           NoAnswer,
	`{"id":1,"result":null}`:                                                    NoAnswer,
	`{"id":1,"result":[]}`:                                                      NoAnswer,
	`{"id":1,"method":"elicitation/create","params":{"result":{},"error":"e"}}`: NoAnswer,
	`<html>{result}</html>`:                                                     NoAnswer,
}

func TestTheAnswerInAMessage(t *testing.T) {
	for message, want := range answers {
		for _, size := range []int{1, 2, 7, 1000} {
			if got := watched(message, "", size).Answer(); got != want {
				t.Errorf("%s in pieces of %d: got %d, want %d", message, size, got, want)
			}
			if got := watched("data: "+message+"\n\n", "1", size).Answer(); got != want {
				t.Errorf("%s as an event in pieces of %d: got %d, want %d", message, size, got, want)
			}
		}
	}
}

func TestTheAnswerInAStream(t *testing.T) {
	const ok = `{"id":"a","result":{}}`
	const failed = `{"id":"a","result":{"isError":true}}`
	for _, c := range []struct {
		stream    string
		want      Answer
		resumable bool
	}{
		{stream: "data: {\"id\":\"a\",\"method\":\"ping\"}\n\n: note\n\nevent: message\ndata:" + failed + "\n\n",
			want: FailedResult},
		{stream: "data: {\"id\":\"a\",\r\ndata: \"result\":{}}\r\n\r\n", want: ResultAnswer},
		{stream: "\ufeffdata: " + failed + "\r\rdata: " + ok + "\r\r", want: FailedResult},
		{stream: "data: {\"unfinished\n\ndata: " + ok, want: ResultAnswer},
		{stream: `data: {"id":"\u0061","result":{}}` + "\n\n", want: ResultAnswer},
		{stream: `data: {"id":"b","result":{}}` + "\n\n" + `data: {"id":"b","error":{}}` + "\n\n"},
		{stream: `data: {"result":{}}` + "\n\n"},
		{stream: ": data: " + ok + "\n\n"},
		{stream: "data: " + ok + "\nevent: other\n\n"},
		{stream: "id: 7\ndata:\n\n", resumable: true},
		{stream: "id: 7\n\nid:\n\n"},
	} {
		for _, size := range []int{1, 3, 1000} {
			w := watched(c.stream, `"a"`, size)
			if w.Answer() != c.want || w.IsResumable() != c.resumable {
				t.Errorf("%q in pieces of %d: got %d, resumable %v", c.stream, size, w.Answer(), w.IsResumable())
			}
		}
	}
}

func TestALongIDDoesNotHideTheAnswer(t *testing.T) {
	id := `"` + strings.Repeat("i", 5000) + `"`
	if got := watched(`data: {"id":`+id+`,"result":{}}`, id, 100).Answer(); got != ResultAnswer {
		t.Errorf("got %d", got)
	}
}

func largeFailure() []byte {
	text := bytes.Repeat([]byte(`a line of some file, which may say \"isError\":false\n`), 100_000)
	return slices.Concat([]byte(`{"id":1,"result":{"content":[{"text":"`), text, []byte(`"}],"isError":true}}`))
}

func TestWatchingAllocatesNothing(t *testing.T) {
	reply := slices.Concat([]byte("event: message\ndata: "), largeFailure(), []byte("\n\n"))
	id := []byte("1")
	w := new(AnswerWatcher)
	allocations := testing.AllocsPerRun(2, func() {
		*w = AnswerWatcher{}
		w.ExpectStream(id)
		w.Watch(reply)
	})
	if allocations != 0 || w.Answer() != FailedResult {
		t.Errorf("got %d with %v allocations", w.Answer(), allocations)
	}
}

func BenchmarkAnswerWatcher(b *testing.B) {
	for name, reply := range map[string][]byte{
		"small": []byte(`{"jsonrpc":"2.0","id":1,"result":{"content":[{"type":"text","text":"hello"}]}}`),
		"large": largeFailure(),
	} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(reply)))
			b.ReportAllocs()
			w := new(AnswerWatcher)
			for b.Loop() {
				*w = AnswerWatcher{}
				w.Watch(reply)
			}
		})
	}
}

func FuzzTheWatcherAgreesWithAParser(f *testing.F) {
	for message := range answers {
		f.Add(message, 3)
	}
	f.Fuzz(func(t *testing.T, message string, size int) {
		got := watched(message, "", max(size, 1)).Answer()
		if whole := watched(message, "", len(message)+1).Answer(); got != whole {
			t.Fatalf("in pieces %d, and whole %d", got, whole)
		}
		var members, result map[string]json.RawMessage
		if _, err := Read([]byte(message)); err != nil || json.Unmarshal([]byte(message), &members) != nil {
			return
		}
		_ = json.Unmarshal(members["result"], &result)
		if got == ResultAnswer && (result == nil || string(result["isError"]) == "true") {
			t.Errorf("%s passes for a success", message)
		}
		if got == NoAnswer && result != nil {
			t.Errorf("the result in %s is missed", message)
		}
	})
}
