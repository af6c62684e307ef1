package sandbox

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// manifestsFor lists the files that mark the top folder of the project that code belongs to.
func manifestsFor(code string) []string {
	javaScript := []string{"package.json", "deno.json"}
	python := []string{"pyproject.toml", "requirements.txt"}
	switch filepath.Ext(code) {
	case ".js", ".mjs", ".cjs", ".ts", ".mts", ".cts", ".tsx":
		return javaScript
	case ".py", ".pyz":
		return python
	}
	return slices.Concat(javaScript, python, []string{"Gemfile", "composer.json", "go.mod"})
}

// installation lists what code needs beside itself to run. Not all of it exists.
// A link counts as well as its target: a virtual environment's python leads to the system's.
func installation(code resolved) []string {
	var paths []string
	for _, l := range code.links {
		if l.target == code.path {
			paths = append(paths, toolchainOf(l.at)...)
		}
	}
	toolchain := toolchainOf(code.path)
	paths = append(paths, code.path)
	paths = append(paths, toolchain...)

	// Node.js looks for packages in every folder above.
	inPackage := false
	for _, folder := range ancestry(code.path) {
		paths = append(paths, filepath.Join(folder, "node_modules"))
		if filepath.Base(folder) == "node_modules" {
			inPackage = true
			paths = append(paths, filepath.Join(filepath.Dir(folder), "package.json"))
		}
	}
	switch {
	case inPackage:
		return paths
	case isFolder(code.path):
		return append(paths, projectOf(code.path, manifestsFor(code.path)))
	case isScript(code.path) || len(shebang(code.path)) > 0:
		return append(paths, projectOf(filepath.Dir(code.path), manifestsFor(code.path)))
	case toolchain == nil:
		return append(paths, librariesBeside(code.path)...)
	}
	return paths
}

// toolchainOf lists the installation around a program in a bin folder, as nvm, venv, conda and pyenv lay it out.
func toolchainOf(program string) []string {
	folder := filepath.Dir(program)
	prefix := filepath.Dir(folder)
	name := filepath.Base(folder)
	switch {
	case name == "shims":
		return []string{prefix}
	case name != "bin" && name != "sbin":
		return nil
	case hasAny(prefix, "pyvenv.cfg", "conda-meta"):
		return []string{prefix}
	}
	// Not the whole prefix: that of ~/.local/bin or ~/.cargo/bin also holds its user's data.
	paths := []string{folder}
	for _, part := range []string{"lib", "lib64", "libexec"} {
		paths = append(paths, filepath.Join(prefix, part))
	}
	return paths
}

// projectOf returns the nearest folder at or above folder that has a manifest, or else folder.
func projectOf(folder string, manifests []string) string {
	for _, above := range ancestry(folder) {
		if isShared(above) {
			break
		}
		if hasAny(above, manifests...) {
			return above
		}
	}
	return folder
}

// librariesBeside lists the shared libraries in program's folder.
func librariesBeside(program string) []string {
	folder := filepath.Dir(program)
	entries, _ := os.ReadDir(folder) // the program could load none from a folder that cannot be read
	var libraries []string
	for _, entry := range entries {
		name := entry.Name()
		if strings.HasSuffix(name, ".so") || strings.Contains(name, ".so.") {
			libraries = append(libraries, filepath.Join(folder, name))
		}
	}
	return libraries
}

// hasAny reports whether folder has an entry with one of these names.
func hasAny(folder string, names ...string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return exists(filepath.Join(folder, name)) })
}
