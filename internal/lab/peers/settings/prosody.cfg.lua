-- Only what a presence workload uses is loaded, and nothing is throttled.
modules_enabled = { "saslauth", "tls", "roster", "disco", "ping"{{if .AllUserData}}, "register", "blocklist", "private", "vcard4", "vcard_legacy", "pep", "mam"{{end}} }
{{- if .AllUserData}}
allow_registration = true
{{- end}}
modules_disabled = { "s2s", "s2s_auth_certs" }
log = { warn = "*console" }
run_as_root = true
data_path = {{printf "%q" .Dir}}

interfaces = { "127.0.0.1" }
c2s_ports = { {{.Port}} }
network_settings = { tcp_backlog = 4096 }
c2s_require_encryption = false
allow_unencrypted_plain_auth = true

certificates = {{printf "%q" .Dir}}
ssl = {
	certificate = {{printf "%s/cert.pem" .Dir | printf "%q"}};
	key = {{printf "%s/key.pem" .Dir | printf "%q"}};
}

authentication = "internal_hashed"
{{- if .DB}}
storage = "sql"
sql = {
	driver = "MySQL";
	host = "127.0.0.1";
	port = {{.DB.Port}};
	username = "{{.SQLUser}}";
	password = "{{.SQLPassword}}";
	database = "{{.Database}}";
}
{{- end}}

VirtualHost "{{.Domain}}"
