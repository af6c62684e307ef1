package sandbox

import (
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

var (
	// runner matches the programs whose first operand is the code to run.
	runner = regexp.MustCompile(
		`^(node(js)?|npx|npm|pnpm|pnpx|yarn|bunx?|deno|tsx|ts-node|python[\d.]*|uvx?|pipx|` +
			`ruby|perl|php|java|dotnet|go|(ba|da|z)?sh)$`)
	// packageRunners take the name of a package, unless the operand is plainly a path.
	packageRunners = strings.Fields(`npx npm pnpm pnpx yarn bunx uvx pipx`)
	// subcommands may stand between a runner and its operand.
	subcommands = strings.Fields(`run exec x dlx tool`)
	// codeFlags are the runners' flags whose value is code, or a folder that holds it.
	codeFlags = strings.Fields(`
		--prefix --package -p --cwd --dir -C --require -r --import --loader
		--directory --project --from --with --with-editable --python --spec -cp -classpath --class-path`)
	scriptExtensions = strings.Fields(`.js .mjs .cjs .ts .mts .cts .tsx .py .pyz .rb .pl .php .sh .jar .dll`)
	// searchPaths are the variables that list folders from which code is loaded.
	searchPaths = strings.Fields(`
		PATH NODE_PATH PYTHONPATH LD_LIBRARY_PATH CLASSPATH
		HOME XDG_CACHE_HOME UV_CACHE_DIR npm_config_cache NPM_CONFIG_CACHE`)
)

// maxInterpreters bounds a chain of scripts whose #! lines name each other.
const maxInterpreters = 4

// command is a server's command line, and the variables that its settings add.
type command struct {
	words []string
	env   map[string]string
}

func (c command) getenv(name string) string {
	if value, ok := c.env[name]; ok {
		return value
	}
	return os.Getenv(name)
}

// code lists the files and folders that the command is known to run: its
// program, the scripts among its arguments, and their interpreters.
func (c command) code() []string {
	var files []string
	program, err := exec.LookPath(c.words[0])
	if err == nil {
		files = append(files, program)
	}
	operands, _ := c.operands()
	files = append(files, operands...)
	files = slices.AppendSeq(files, maps.Values(c.impliedScripts()))
	for _, argument := range c.words[1:] {
		if isScript(argument) {
			files = append(files, argument)
		}
	}

	// Follow each file to its interpreter, which may be a script too.
	var code []string
	for _, file := range files {
		for range maxInterpreters {
			if !exists(file) {
				break
			}
			code = append(code, file)
			file = c.interpreterOf(file)
		}
	}
	return code
}

// operands reads the arguments of a runner, such as node or uvx, up to the one that says what it runs.
// paths are where it takes code from, and need not exist. names are the arguments that name a subcommand,
// a package or a module, and so are no paths even if a file has that name.
func (c command) operands() (paths, names []string) {
	program := filepath.Base(c.words[0])
	if !runner.MatchString(program) {
		return nil, nil
	}
	arguments := c.words[1:]
	for i := 0; i < len(arguments); i++ {
		argument := arguments[i]
		flag, value, joined := strings.Cut(argument, "=")
		hasNext := i+1 < len(arguments)
		isCodeFlag := slices.Contains(codeFlags, flag)
		isPlainlyPath := strings.HasPrefix(argument, ".") || filepath.IsAbs(argument)
		switch {
		case isCodeFlag && joined:
			paths = append(paths, filepath.SplitList(value)...)
		case isCodeFlag && hasNext:
			i++
			paths = append(paths, filepath.SplitList(arguments[i])...)
		case argument == "-m" && hasNext: // Python looks for the module in the working folder first
			module := arguments[i+1]
			topLevel, _, _ := strings.Cut(module, ".")
			if hasAny(".", topLevel, topLevel+".py") {
				paths = append(paths, ".")
			}
			return paths, append(names, module)
		case strings.HasPrefix(argument, "-"): // any other flag is skipped
		case slices.Contains(subcommands, argument):
			names = append(names, argument)
		case slices.Contains(packageRunners, program) && !isPlainlyPath:
			if program == "npx" { // it prefers a package that is installed in the working folder
				paths = append(paths, "node_modules/"+argument, "node_modules/.bin/"+argument)
			}
			return paths, append(names, argument)
		default:
			return append(paths, argument), names
		}
	}
	return paths, names
}

// impliedScripts maps each argument that lacks the extension of its script, as in `node dist/index`, to that script.
// It looks at the arguments of any program, since a wrapper such as env may stand before the runner.
func (c command) impliedScripts() map[string]string {
	scripts := map[string]string{}
	_, names := c.operands()
	for _, argument := range c.words[1:] {
		_, path := splitFlag(argument)
		if path == "" || exists(path) || slices.Contains(names, argument) {
			continue
		}
		for _, extension := range scriptExtensions {
			if isScript(path + extension) {
				scripts[path] = path + extension
				break
			}
		}
	}
	return scripts
}

func isScript(path string) bool {
	return slices.Contains(scriptExtensions, filepath.Ext(path)) && exists(path) && !isFolder(path)
}

// searchFolders lists the folders in which the command looks for more code.
func (c command) searchFolders() []string {
	var folders []string
	for _, variable := range searchPaths {
		list := c.env[variable]
		if variable == "PATH" { // the only one that a sandbox inherits
			list = c.getenv(variable)
		}
		for _, folder := range filepath.SplitList(list) {
			if filepath.IsAbs(folder) {
				folders = append(folders, folder)
			}
		}
	}
	return folders
}

// unconfinedFolders lists where a runner also looks for code when it has Usher's home and working folder.
func (c command) unconfinedFolders() []string {
	if !runner.MatchString(filepath.Base(c.words[0])) {
		return nil
	}
	home := c.getenv("HOME")
	return []string{".", filepath.Join(home, ".npm", "_npx"), filepath.Join(home, ".cache", "uv")}
}

// argumentPaths lists the files and folders that the arguments name, also as in --root=FOLDER.
func (c command) argumentPaths() []string {
	_, names := c.operands()
	var paths []string
	for _, argument := range c.words[1:] {
		_, path := splitFlag(argument)
		if exists(path) && !slices.Contains(names, argument) {
			paths = append(paths, path)
		}
	}
	return paths
}

// splitFlag splits --name=value after its equals sign. Any other argument is all value.
func splitFlag(argument string) (flag, value string) {
	name, value, hasEquals := strings.Cut(argument, "=")
	if hasEquals && strings.HasPrefix(name, "-") {
		return name + "=", value
	}
	return "", argument
}
