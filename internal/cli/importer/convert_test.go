package importer

import (
	"strings"
	"testing"
)

// conversionCase is an entry, the settings that it becomes, and a part of what is said about it.
type conversionCase struct{ entry, want, note string }

func runConversions(t *testing.T, cases []conversionCase) {
	for _, c := range cases {
		t.Run(c.entry, func(t *testing.T) {
			m := newMachine(t, "project/dist/index.js", "project/run/", "project/app/", "My Tools/server",
				"project/node_modules/.bin/local-mcp")
			m.write("project/.env", "# Keys\nexport A_KEY='hush'\nMODE=hush2\nEMPTY=\nOWN=hush3\n")
			m.write("project/bad.env", "A='hush")
			t.Setenv("IS_SET", "here")
			r := m.entry("{" + c.entry + "}")
			equal(t, r.settings(), c.want)
			r.says(c.note)
			r.keepsSecret("hush")
			r.load()
		})
	}
}

func TestCommands(t *testing.T) {
	runConversions(t, []conversionCase{
		{`"command": "npx", "args": ["a b", 8080, 1.50, true, "", null]`, "npx|a b|8080|1.50|true|", ""},
		{`"command": " npx -y pkg 'a b' http://h/?a=1&b=2", "args": ["c"]`, "npx|-y|pkg|a b|http://h/?a=1&b=2|c", ""},
		{`"command": "npx\u00a0-y\u00a0pkg"`, "npx|-y|pkg", ""},
		{`"command": "npx", "args": "-y \"a b\""`, "npx|-y|a b", ""},
		{`"command": ["npx", "-y", "pkg"]`, "npx|-y|pkg", ""},
		{`"command": "MODE=fast API_KEY=hush npx pkg"`, "npx|pkg; MODE=fast; API_KEY=${API_KEY}", ""},
		{`"command": "cd /x && npx pkg"`, "sh|-c|cd /x && npx pkg", ""},
		{`"command": "@/My Tools/server"`, "@/My Tools/server", ""},
		{`"command": "\"@/My Tools/server\" -v"`, "@/My Tools/server|-v", ""},
		{`"command": "/Applications/My App.app/server"`, "/Applications/My App.app/server", "was not found"},
		{`"command": "cmd", "args": ["/c", "npx", "-y", "pkg"]`, "npx|-y|pkg", ""},
		{`"command": "CMD.EXE /d /C npx pkg C:\\Users\\tom"`, `npx|pkg|C:\Users\tom`, ""},
		{`"command": "cmd", "args": ["/c", "npx -y pkg"]`, "npx|-y|pkg", ""},
		{`"command": "C:\\Program Files\\nodejs\\npx.cmd"`, "npx", "takes its place"},
		{`"command": "/opt/elsewhere/bin/node"`, "node", "takes its place"},
		{
			`"command": "npx", "env": {"A": 1, "B": false, "C": null, "D": {"x": [1]}}`,
			`npx; A=1; B=false; D={"x":[1]}`, "",
		},
		{`"command": "npx", "env": ["A=b=c", "hush"]`, "npx; A=b=c", "A part of env is not carried over"},
		{`"command": "npx", "env": {"A": "1", "A": "2"}`, "npx; A=2", "A twice"},
		{`"command": "npx", "env": {"TOKEN=hush": ""}`, "npx", "that is no name"},
		{
			`"command": "npx", "timeout": 60, "autoApprove": ["a"], "x": []`,
			"npx", "Not carried over: timeout, autoApprove.",
		},
		{`"command": "npx", "url": "http://h/?key=hush"`, "npx", "The url is not carried over"},
		{`"command": "docker", "args": ["run", "-e", "A", "-e", "B=1"]`, "docker|run|-e|A|-e|B=1", "gets A only if"},
		{`"command": "npx"`, "npx", "It has no sandbox (it is off for this test)"},
	})
}

func TestPathsKeepTheirMeaning(t *testing.T) {
	runConversions(t, []conversionCase{
		{
			`"command": "npx", "args": ["~", "--dir=~/a"], "env": {"A": "~/b"}`,
			"npx|@/home|--dir=@/home/a; A=@/home/b", "",
		},
		{
			`"command": "node", "args": ["dist/index.js", "./new.db"]`,
			"node|@/project/dist/index.js|@/project/new.db", "",
		},
		{`"command": "node", "args": ["dist/index"]`, "node|@/project/dist/index", ""},
		{`"command": "./dist/index.js"`, "@/project/dist/index.js", ""},
		{
			`"command": "npx", "args": ["pkg", "run", "--root", "app", "a/b"]`,
			"npx|pkg|run|--root|@/project/app|a/b", "",
		},
		{`"command": "npx", "args": ["server-filesystem", "app"]`, "npx|server-filesystem|@/project/app", ""},
		{`"command": "node", "args": ["./index.js"], "cwd": "dist"`, "node|./index.js; in @/project/dist", ""},
		{
			`"command": "uv", "args": ["--directory", "app", "run", "./a.py"]`,
			"uv|--directory|@/project/app|run|./a.py", "",
		},
		{`"command": "npm", "args": ["run", "mcp"]`, "npm|run|mcp; in @/project", ""},
		{`"command": "python", "args": ["-m", "app.main"]`, "python|-m|app.main; in @/project", ""},
		{`"command": "npx", "args": ["local-mcp"]`, "npx|local-mcp; in @/project", ""},
		{`"command": "docker", "args": ["run", "-v", "./app:/app"]`, "docker|run|-v|./app:/app; in @/project", ""},
		{`"command": "npx", "cwd": "/Users/zoe/app"`, "npx", "/Users/zoe/app is no folder here"},
	})
}

func TestReferences(t *testing.T) {
	runConversions(t, []conversionCase{
		{`"command": "npx", "args": ["${A}", "x${env:b}y"]`, "npx|${A}|x${b}y", ""},
		{
			`"command": "npx", "args": ["${workspaceFolder:project}/a", "${workspaceFolder:docs}/a"]`,
			"npx|@/project/a|${DOCS_FOLDER}/a", "",
		},
		{`"command": "npx", "args": ["${userHome}${/}a", "${env:HOME}"]`, "npx|@/home/a|@/home", ""},
		{
			`"command": "npx", "args": ["${workspaceFolder}/a", "${workspaceFolderBasename}"]`,
			"npx|@/project/a|project", "",
		},
		{
			`"command": "npx", "args": ["${A:-x}", "${IS_SET:-y}", "${A:-${B}}", "${A:-}"]`,
			"npx|x|${IS_SET}|${B}|", "default",
		},
		{`"command": "npx", "env": {"KEY": "${A:-hush}"}`, "npx; KEY=${A}", "The default of A is not carried over"},
		{`"command": "npx", "args": ["${A:-postgres://u:hush@h}"]`, "npx|${A}", ""},
		{`"command": "npx", "args": ["${input:db-name}", "${command:pick.it}"]`, "npx|${DB_NAME}|${PICK_IT}", ""},
		{`"command": "npx", "args": ["--token", "${T}"], "env": {"T": "hush"}`, "npx|--token|${T}; T=${T}", ""},
		{`"command": "npx", "args": ["${MODE}"], "env": {"MODE": "${MODE}"}`, "npx|${MODE}; MODE=${MODE}", ""},
		{`"command": "npx", "args": ["Hi ${name}", "${a b}", "${", "$${A}"]`, "npx|Hi $${name}|$${a b}|$${|$$${A}", ""},
		{`"command": "npx", "env": {"PASSWORD": "hush${x}hush"}`, "npx; PASSWORD=${PASSWORD}", ""},
		{`"command": "npx", "env": {"A": "${USHER_MASTER_KEY}"}`, "npx; A=${S_USHER_MASTER_KEY}", ""},
		{
			`"command": "sh", "args": ["-c", "x --key ${KEY} --token $T --pass hush"],
				"env": {"KEY": "hush", "T": "hush"}`,
			"sh|-c|x --key $${KEY} --token $T --pass ${S_PASS}; KEY=${KEY}; T=${T}", "",
		},
		{
			`"command": "npx", "envFile": "${workspaceFolder}/.env", "env": {"OWN": "1"}`,
			"npx; A_KEY=${A_KEY}; EMPTY=; MODE=${MODE}; OWN=1", "Usher reads no envFile",
		},
		{`"command": "npx", "envFile": "gone.env"`, "npx", "gone.env is not carried over"},
		{`"command": "npx", "envFile": "bad.env"`, "npx", "bad.env is not carried over"},
	})
}

func TestAReferenceDependsOnTheClient(t *testing.T) {
	const text = `{"mcpServers": {"s": {"command": "npx", "env": {"A": "${X}", "API_KEY": "${Y}", "B": "${HOME}/b",
		"C": "${workspaceFolder}"}}}}`
	for path, want := range map[string]string{
		"project/.cursor/mcp.json":           "A=${X}; API_KEY=${Y}; B=@/home/b; C=@/project",
		"home/.cursor/mcp.json":              "A=${X}; API_KEY=${Y}; B=@/home/b; C=${WORKSPACE_FOLDER}",
		"home/Code/User/mcp.json":            "A=${X}; API_KEY=${Y}; B=@/home/b; C=${WORKSPACE_FOLDER}",
		"project/claude_desktop_config.json": "A=$${X}; API_KEY=${Y}; B=@/home/b; C=@/project",
	} {
		t.Run(path, func(t *testing.T) { equal(t, newMachine(t).file(path, text).settings(), "npx; "+want) })
	}
}

func TestAnInputsDefaultIsTakenUnlessItIsASecret(t *testing.T) {
	r := newMachine(t).file("", `{"mcp": {
		"inputs": [{"id": "a", "default": "dev"}, {"id": "b", "default": "hush", "password": true},
			{"id": "c", "default": "hush"}, {"id": "d", "description": "such as hush"}],
		"servers": {"s": {"command": "npx", "args": ["${input:a}", "${input:b}", "--key=${input:c}", "${input:d}"]}}}}`)
	equal(t, r.settings(), "npx|dev|${B}|--key=${C}|${D}")
	r.keepsSecret("hush")
}

func TestBackends(t *testing.T) {
	runConversions(t, []conversionCase{
		{`"serverUrl": " https://h.example/mcp "`, "https://h.example/mcp", "add `user_auth: {oauth: {}}`"},
		{`"httpUrl": "http://localhost:3000/@me/mcp#top"`, "http://localhost:3000/@me/mcp", "The # at the end"},
		{`"type": "sse", "url": "http://localhost:3000/events"`, "http://localhost:3000/events", "HTTP+SSE"},
		{`"url": "${BASE}/mcp"`, "${BASE}/mcp", ""},
		{`"url": "http://localhost:${PORT}/mcp"`, "http://localhost:${PORT}/mcp", ""},
		{`"url": "https://me:hush@h/mcp"`, "https://h/mcp; Authorization=Basic ${S_BASIC_AUTH}", "in base64"},
		{`"url": "https://h/mcp", "headersHelper": "echo hush"`, "https://h/mcp", "Not carried over: headersHelper"},
		{`"url": "https://h/mcp", "env": {"KEY": "hush"}`, "https://h/mcp", "Not carried over: env.KEY"},
		{
			`"url": "https://h", "headers": {"Content-Type": "a", "X-N": 1}`,
			"https://h; X-N=1", "Content-Type is not carried",
		},
		{`"url": "https://h", "headers": {"X-A": "hush\r\nX-B: 1"}`, "https://h", "X-A is not carried over"},
		{`"url": "https://h", "headers": {"X-Acme": "hush-hush-hush-42"}`, "https://h; X-Acme=${S_ACME}", ""},
		{
			`"url": "https://h", "headers": {"Authorization": "Bearer\u00a0${K}"}`,
			"https://h; Authorization=Bearer ${K}", "",
		},
		{`"url": "https://h", "headers": {"x-a": "1", "X-A": "2"}`, "https://h; X-A=2", "twice"},
		{
			`"url": "https://h", "headers": {"Authorization": "Bearer hush", "X-API-Key": "hush2", "Cookie": "a=hush"}`,
			"https://h; Authorization=Bearer ${S_TOKEN}; X-API-Key=${S_API_KEY}; Cookie=${S_COOKIE}", "",
		},
	})
}

func TestABridgeBecomesABackend(t *testing.T) {
	const url = "https://h/mcp"
	runConversions(t, []conversionCase{
		{`"command": "npx", "args": ["mcp-remote", "https://h/mcp"]`, url, ""},
		{`"command": "npx -y mcp-remote@0.1.16 https://h/mcp 9696 --allow-http"`, url, "an argument after the URL"},
		{`"command": "cmd /c npx.cmd -y mcp-remote@latest --debug https://h/mcp"`, url, "Not carried over: --debug"},
		{`"command": "npx -p mcp-remote@latest mcp-remote https://h/mcp"`, url, ""},
		{`"command": "pnpm dlx mcp-remote --resource https://other/ https://h/mcp"`, url, "links their own account"},
		{`"command": "/opt/bin/mcp-remote https://h/mcp --transport sse-only"`, url, "HTTP+SSE"},
		{`"command": "node /opt/node_modules/mcp-remote/dist/proxy.js https://h/mcp"`, url, ""},
		{
			`"command": "npx mcp-remote https://h/mcp --static-oauth-client-info hush"`,
			url, "--static-oauth-client-info",
		},
		{`"command": "npx mcp-remote https://h/mcp --header hush"`, url, "not NAME:VALUE"},
		{`"command": "/usr/bin/usher connect --header 'X-A: b' https://h/mcp"`, url + "; X-A=b", ""},
		{`"command": "npx mcp-remote https://h/mcp --header=X-Key:hush"`, url + "; X-Key=${S_KEY}", ""},
		{
			`"command": "npx mcp-remote https://h/mcp --header 'Authorization: Bearer ${AUTH_TOKEN}' --header X-A:${A}",
				"env": {"AUTH_TOKEN": "hush", "A": "b", "NODE_EXTRA_CA_CERTS": "/ca.pem"}`,
			url + "; Authorization=Bearer ${AUTH_TOKEN}; X-A=b", "network.ca_file",
		},
		{`"command": "npx --registry https://r/ -y mcp-remote https://h/mcp"`, url, ""},
		{`"command": "wsl npx mcp-remote https://h/mcp"`, url, ""},
		{
			`"command": "sh", "args": ["-lc", ". ~/.nvm/nvm.sh && npx mcp-remote https://h/mcp --header 'X-A: b'"]`,
			url + "; X-A=b", "",
		},
		{`"command": "sh", "args": ["-c", "vpn; mcp-remote https://h/mcp"]`, "sh|-c|vpn; mcp-remote " + url, ""},
		{`"command": "sh", "args": ["-c", "mcp-remote https://h/mcp/$A"]`, "sh|-c|mcp-remote " + url + "/$A", ""},
		{`"command": "npx other mcp-remote https://h/mcp"`, "npx|other|mcp-remote|" + url, ""},
		{`"command": "npx mcp-remote-other https://h/mcp"`, "npx|mcp-remote-other|" + url, ""},
	})
}

func TestToolsThatTheClientHidStayHidden(t *testing.T) {
	for entry, want := range map[string]string{
		`"command": "npx mcp-remote https://h/mcp --ignore-tool 'delete*' --enable-proxy"`: "* !delete*",
		`"command": "npx", "disabledTools": ["a", "b"]`:                                    "* !a !b",
		`"command": "npx", "tools": ["a", "b"]`:                                            "a b",
	} {
		t.Run(entry, func(t *testing.T) {
			s := newMachine(t).entry("{" + entry + "}").load().Servers["s"]
			equal(t, strings.Join(s.Allow[0].Tools, " "), want)
			equal(t, s.UseProxy, strings.Contains(entry, "--enable-proxy"))
		})
	}
}

func TestUsherLeavesABackendItsPort(t *testing.T) {
	equal(t, newMachine(t).entry(`{"url": "http://localhost:8080/mcp"}`).load().Listen, "127.0.0.1:8081")
}
