# Only what a presence workload uses is loaded, nothing is throttled, and the caches can hold every account.
hosts:
  - {{.Domain}}
loglevel: warning
s2s_access: none
cache_size: 100000

listen:
  - module: ejabberd_c2s
    ip: 127.0.0.1
    port: {{.Port}}
    backlog: 4096
    starttls: true
    max_stanza_size: 262144
{{- if .APIPort}}
  - module: ejabberd_http
    ip: 127.0.0.1
    port: {{.APIPort}}
    request_handlers:
      /api: mod_http_api

api_permissions:
  tests:
    who:
      ip: 127.0.0.1
    what: export_piefxis
{{- end}}

certfiles:
  - {{printf "%s/cert.pem" .Dir | printf "%q"}}
  - {{printf "%s/key.pem" .Dir | printf "%q"}}
acme:
  auto: false

default_db: sql
sql_type: mysql
sql_server: 127.0.0.1
sql_port: {{.DB.Port}}
sql_username: {{.SQLUser}}
sql_password: {{.SQLPassword}}
sql_database: {{.Database}}
auth_method: sql
auth_password_format: {{if .PlainPasswords}}plain{{else}}scram{{end}}
{{- if .NewSchema}}
new_sql_schema: true
{{- end}}
{{- if .AllUserData}}
registration_timeout: infinity
{{- end}}

modules:
  mod_roster: {}
  mod_offline: {}
  mod_disco: {}
  mod_ping: {}
{{- if .Messages}}
  mod_stream_mgmt: {}
  mod_mam: {default: always}
{{- end}}
{{- if .Phones}}
  mod_stream_mgmt: {}
  mod_client_state: {}
  mod_carboncopy: {}
  mod_caps: {}
  mod_pubsub:
    plugins: [pep]
{{- end}}
{{- if .AllUserData}}
  mod_register: {}
  mod_privacy: {}
  mod_blocking: {}
  mod_private: {}
  mod_vcard: {}
  mod_last: {}
  mod_mam: {default: always}
  mod_caps: {}
  mod_pubsub:
    plugins: [flat, pep]
{{- end}}
