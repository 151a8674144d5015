package config

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

func write(t *testing.T, content string) string {
	t.Helper()
	name := filepath.Join(t.TempDir(), "xmppd.toml")
	if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return name
}

func load(t *testing.T, src Sources) Settings {
	t.Helper()
	s, err := src.Load()
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestEveryFieldIsASetting(t *testing.T) {
	var s Settings
	bound := map[uintptr]bool{}
	for _, setting := range s.Table() {
		bound[reflect.ValueOf(setting.value).FieldByName("field").Pointer()] = true
	}
	fields := 0
	for _, group := range []reflect.Value{reflect.ValueOf(&s).Elem(), reflect.ValueOf(&s.Limit).Elem()} {
		for field, value := range group.Fields() {
			if field.Name == "Limit" {
				continue
			}
			if fields++; !bound[value.Addr().Pointer()] {
				t.Errorf("%s has no row in table.go", field.Name)
			}
		}
	}
	if rows := len(s.Table()); rows != fields {
		t.Errorf("%d rows for %d fields", rows, fields)
	}
}

func TestFlagBeatsVariableBeatsFile(t *testing.T) {
	file := write(t, "loops = 1\nmax-contacts = 1\nmax_resources = 1\nmax-presence-size = '1.5 KiB'\ndata-dir = 'data'")
	s := load(t, Sources{
		File:  file,
		Env:   []string{"XMPPD_LOOPS=2", "XMPPD_MAX_CONTACTS=2", "XMPPD_DOMAIN=A.example, b.example", "XMPPD_PORT=tcp://10.0.0.1:5222"},
		Flags: map[string][]string{"loops": {"3"}, "login-timeout": {"2m"}, "max-archive-age": {"7d"}},
	})
	want := Default()
	want.Loops, want.Limit.Contacts, want.Limit.Resources = 3, 2, 1
	want.Limit.PresenceBytes, want.Limit.LoginTimeout = 1536, 2*time.Minute
	want.Limit.ArchiveAge = 7 * 24 * time.Hour
	want.Domains, want.Listen = []string{"a.example", "b.example"}, ":5222"
	want.DataDir = filepath.Join(filepath.Dir(file), "data")
	if !reflect.DeepEqual(s, want) {
		t.Errorf("got  %+v\nwant %+v", s, want)
	}
}

func TestPrintedSettingsReadBack(t *testing.T) {
	want := load(t, Sources{Flags: map[string][]string{
		"data-dir": {"/a \"b\"\\\x01é"}, "proxy-from": {"10.1.2.3/8", "::1"}, "log-level": {"WARN"}, "cache-size": {"1GB"},
	}})
	if got := load(t, Sources{File: write(t, want.TOML())}); !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestFilesAsWindowsSavesThem(t *testing.T) {
	const clean = "# Grüße\ndomain = \"bücher.example\"\nloops = 2\n"
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)
	if err != nil {
		t.Fatal(err)
	}
	for _, content := range []string{"\ufeff" + clean, strings.ReplaceAll(clean, "\n", "\r\n"), utf16} {
		if s := load(t, Sources{File: write(t, content)}); s.Domains[0] != "bücher.example" || s.Loops != 2 {
			t.Errorf("%q gave %v and %d loops", content, s.Domains, s.Loops)
		}
	}
}

func TestFaultsNameKeyAndLine(t *testing.T) {
	for line, want := range map[string]string{
		`alow-plaintext = true`:                  ":2: alow-plaintext: unknown key; did you mean allow-plaintext?",
		`registration = true`:                    "did you mean allow-registration?",
		`zzzzzz = 1`:                             ":2: zzzzzz: unknown key; `xmppd config print`",
		`login-timeout = 30`:                     `:2: login-timeout: "30" is not a time with its unit`,
		`max-stanza-size = "big"`:                `:2: max-stanza-size: "big" is not a size`,
		`max-stanza-size = "10.000"`:             `is not a size`,
		`max-stanza-size = "2MiB"`:               ":2: max-stanza-size: byte-burst must be at least",
		`max-contacts = -1`:                      ":2: max-contacts:",
		`scram-iterations = 4095`:                "from 4096",
		`listen = "5222"`:                        `:2: listen: "5222" is not an address`,
		`listen = ["a:1", "b:2"]`:                "takes one value",
		`listen = "127.0.0.1:5280"`:              ":2: listen: listen and admin-listen are both",
		`domain = "ana@example.org"`:             "is not a domain name",
		`domain = []`:                            "at least one domain",
		`tls-cert = "a.pem"`:                     ":2: tls-cert: each tls-cert needs one tls-key",
		`jwt-key-file = "a.pem"`:                 "needs jwt-issuer and jwt-audience",
		`jwt-algorithms = ["none"]`:              `"none" is not one of`,
		`nats-prefix = "a.>"`:                    ":2: nats-prefix:",
		`push-webhook-url = "http://a.test/"`:    "go together",
		`webhook-url = "https://example.org/"`:   "go together",
		`[limits]`:                               ":2: limits: the file has no sections",
		`Loops = 2`:                              ":2: Loops: is set twice",
		`loops = 2`:                              ":2: loops:",
		`db = "postgres://u:hunter2@db/x"`:       ":2: db: must look like mysql://",
		`db = mysql://u:hunter2@db/x`:            `:2: db: `,
		`db = “mysql://u:hunter2@db/x”`:          "use straight quotes",
		"loops\u00a0= 2":                         ":2: the line has a no-break space",
		"```toml":                                ":2: the line is a Markdown fence",
		`nats = "http://u:hunter2@example.org/"`: ":2: nats: must be a URL",
	} {
		_, err := Sources{File: write(t, "loops = 1\n"+line+"\n")}.Load()
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s\n got: %v\nwant: %s", line, err, want)
		}
	}
}

func TestFaultsOfAComponentDoNotQuoteItsSecret(t *testing.T) {
	const listen = "\ncomponent-listen = '127.0.0.1:5347'"
	for file, want := range map[string]string{
		`component = "bot.localhost=hunter2"`:                                     ":1: component: needs component-listen",
		`component = "bot.localhost:hunter2"` + listen:                            ":1: component: must be a domain, = and a secret",
		`component = ["bot.localhost", "hunter2"]` + listen:                       "must be a domain, = and a secret",
		`component = "hunter2=="` + listen:                                        "must be a domain, = and a secret",
		`component = "ana@localhost=hunter2"` + listen:                            "must be a domain, = and a secret",
		`component = bot.localhost=hunter2` + listen:                              `write key = "value"`,
		`component = {"bot.localhost" = "hunter2"}` + listen:                      "must be text in quotes",
		`component = "localhost=hunter2"` + listen:                                "localhost is named twice",
		`component = ["bot.localhost=hunter2", "BOT.localhost=hunter3"]` + listen: "bot.localhost is named twice",
		`component = "bot.localhost=(hidden)"` + listen:                           "put the real one in",
	} {
		_, err := Sources{File: write(t, file)}.Load()
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter") {
			t.Errorf("%s\n got: %v\nwant: %s", file, err, want)
		}
	}
}

func TestMisspeltVariableIsRefused(t *testing.T) {
	_, err := Sources{Env: []string{"XMPPD_DATADIR=/srv"}}.Load()
	if err == nil || !strings.Contains(err.Error(), "did you mean XMPPD_DATA_DIR?") {
		t.Error(err)
	}
}

func TestSecretsAreHidden(t *testing.T) {
	printed := load(t, Sources{Flags: map[string][]string{
		"db":             {"mysql://xmppd:hun@ter/hunter2@db1:3306,db2:3306/name"},
		"nats":           {"nats://hunter2@a:4222,tls://node:hunter2@b:4222"},
		"webhook-url":    {"https://example.org/hook?key=hunter2"},
		"webhook-secret": {"hunter2"},
	}}).TOML()
	if strings.Contains(printed, "hun") || !strings.Contains(printed, "mysql://xmppd:(hidden)@db1:3306,db2:3306/name") {
		t.Error(printed)
	}
}

func TestReloadTakesOnlyWhatCanChange(t *testing.T) {
	next := Default()
	next.Limit.Contacts, next.Loops = 7, 3
	merged, changed, needRestart := Default().Reloaded(next)
	if merged.Limit.Contacts != 7 || merged.Loops != 0 ||
		!slices.Equal(changed, []string{"max-contacts"}) || !slices.Equal(needRestart, []string{"loops"}) {
		t.Errorf("changed %v, left %v: %+v", changed, needRestart, merged)
	}
}
