package safefile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"sync"
	"testing"
)

func TestOfManyCreatorsOneWinsAndNothingIsLeftOver(t *testing.T) {
	dir := t.TempDir()
	path, winners := filepath.Join(dir, "key"), make(chan string, 8)
	var wg sync.WaitGroup
	for i := range cap(winners) {
		wg.Go(func() {
			if err := Create(path, []byte(strconv.Itoa(i))); err == nil {
				winners <- strconv.Itoa(i)
			} else if !errors.Is(err, fs.ErrExist) {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	if text, err := os.ReadFile(path); len(winners) != 1 || string(text) != <-winners {
		t.Fatalf("the file holds %q (%v), which is not the text of a sole winner", text, err)
	}
	if entries, _ := os.ReadDir(dir); len(entries) != 1 {
		t.Errorf("the folder holds %v", entries)
	}
	if info, err := os.Stat(path); err != nil || runtime.GOOS != "windows" && info.Mode() != 0o600 {
		t.Errorf("the file is %v, %v", info, err)
	}
}
