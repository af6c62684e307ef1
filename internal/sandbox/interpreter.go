package sandbox

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// interpreterOf returns the program that file's #! line runs, or "".
func (c command) interpreterOf(file string) string {
	words := shebang(file)
	if len(words) == 0 {
		return ""
	}
	if filepath.Base(words[0]) != "env" {
		return words[0]
	}
	// env runs its first argument that is neither a flag nor NAME=value.
	for _, word := range words[1:] {
		if !strings.HasPrefix(word, "-") && !strings.Contains(word, "=") {
			return c.lookPath(word)
		}
	}
	return ""
}

// lookPath finds a program as the command's own process would, or returns "".
func (c command) lookPath(name string) string {
	if strings.Contains(name, "/") {
		return name
	}
	for _, folder := range filepath.SplitList(c.getenv("PATH")) {
		path, err := exec.LookPath(filepath.Join(folder, name))
		if err == nil && filepath.IsAbs(folder) {
			return path
		}
	}
	return ""
}

// shebang returns the words of file's #! line, if it has one.
func shebang(file string) []string {
	info, err := os.Stat(file)
	if err != nil || !info.Mode().IsRegular() { // opening a pipe would wait
		return nil
	}
	f, err := os.Open(file)
	if err != nil {
		return nil
	}
	defer f.Close()
	start, _ := io.ReadAll(io.LimitReader(f, 256)) // as much as the kernel reads
	line, _, _ := strings.Cut(string(start), "\n")
	if rest, ok := strings.CutPrefix(line, "#!"); ok {
		return strings.Fields(rest)
	}
	return nil
}
