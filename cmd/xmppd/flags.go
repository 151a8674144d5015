package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"reflect"
	"strconv"
	"strings"

	"github.com/alecthomas/kong"

	"xmppd/internal/config"
	"xmppd/internal/limits"
	"xmppd/internal/store"
)

type configFlag struct {
	Config string `env:"XMPPD_CONFIG" placeholder:"FILE" help:"TOML settings file."`
}

// sources are the settings file and the environment, under those of flags that are not empty.
func (f configFlag) sources(flags map[string]string) config.Sources {
	src := config.Sources{File: f.Config, Env: os.Environ(), Flags: map[string][]string{}}
	for key, value := range flags {
		if value != "" {
			src.Flags[key] = []string{value}
		}
	}
	return src
}

// dataFlags is embedded by each command that touches the server's data.
type dataFlags struct {
	configFlag
	DataDir string `placeholder:"DIR" help:"The server's data directory; without it, xmppd-data ($$XMPPD_DATA_DIR)."`
	DB      string `name:"db" placeholder:"URL" help:"mysql://user:password@host:3306/name; without it, SQLite in the data directory ($$XMPPD_DB)."`
}

func (f *dataFlags) settings() (config.Settings, error) {
	return f.sources(map[string]string{"data-dir": f.DataDir, "db": f.DB}).Load()
}

// settingFlags gives a command one flag for each setting.
type settingFlags struct {
	configFlag
	kong.Plugins
}

// init builds the struct that kong wants from the table of settings. Values stay text, and nil if they are not given,
// so that the config package alone parses them and decides which source wins.
func (f *settingFlags) init() {
	defaults := config.Default()
	var fields []reflect.StructField
	for i, setting := range defaults.Table() {
		form, help := setting.Form(), setting.Help
		fieldType := reflect.TypeFor[*string]()
		if form.List {
			fieldType, help = reflect.TypeFor[[]string](), help+" Repeatable."
		} else if form.Placeholder == "" {
			fieldType = reflect.TypeFor[*bool]()
		}
		if value := strings.NewReplacer(`"`, "", "[", "", "]", "").Replace(setting.Value()); value != "" && value != "false" {
			help += " Default: " + value + "."
		}
		tag := fmt.Sprintf("name:%q group:%q placeholder:%q help:%q", setting.Key, setting.Group, form.Placeholder, help)
		fields = append(fields, reflect.StructField{Name: fmt.Sprint("F", i), Type: fieldType, Tag: reflect.StructTag(tag)})
	}
	f.Plugins = kong.Plugins{reflect.New(reflect.StructOf(fields)).Interface()}
}

func (f *settingFlags) given() config.Sources {
	src := f.sources(nil)
	for field, value := range reflect.ValueOf(f.Plugins[0]).Elem().Fields() {
		if value.IsNil() {
			continue
		}
		key := field.Tag.Get("name")
		switch v := value.Interface().(type) {
		case *string:
			src.Flags[key] = []string{*v}
		case *bool:
			src.Flags[key] = []string{strconv.FormatBool(*v)}
		case []string:
			src.Flags[key] = v
		}
	}
	return src
}

// open opens the store that the settings name. The caller closes it.
func (f *dataFlags) open(ctx context.Context, c *console) (*store.Store, config.Settings, error) {
	s, err := f.settings()
	if err != nil {
		return nil, s, err
	}
	log := slog.New(slog.NewTextHandler(c.err, &slog.HandlerOptions{Level: slog.LevelWarn}))
	st, err := store.Open(ctx, store.Options{URL: s.DB, DataDir: s.DataDir, Limits: limits.NewLive(s.Limits()), Log: log})
	return st, s, err
}

// openExisting is open for a command that has no use for a new, empty database: most likely it was run in the wrong place.
func (f *dataFlags) openExisting(ctx context.Context, c *console) (*store.Store, config.Settings, error) {
	if s, err := f.settings(); err == nil && s.DB == "" {
		if _, err := os.Stat(s.DataDir); errors.Is(err, fs.ErrNotExist) {
			return nil, s, fmt.Errorf("there is no data directory %s; give the --config, --data-dir or --db that the server uses", s.DataDir)
		}
	}
	return f.open(ctx, c)
}
