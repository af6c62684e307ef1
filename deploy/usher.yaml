# /etc/usher/usher.yaml, for usher.service.
url: https://mcp.example.com
data: /var/lib/usher

# Behind nginx.conf, replace the next line with: network: {trusted_proxies: [127.0.0.1]}
tls: {acme: true}

servers:
  mcp:
    path: /mcp
    backend: http://127.0.0.1:3001/mcp
    allow:
      - who: ["user:admin", "group:staff"]
        tools: ["*"]
