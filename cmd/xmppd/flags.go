package main

import (
	"fmt"
	"os"
	"reflect"
	"strconv"
	"strings"

	"github.com/alecthomas/kong"

	"xmppd/internal/config"
)

type configFlag struct {
	Config string `env:"XMPPD_CONFIG" placeholder:"FILE" help:"TOML settings file. Most commands find the installed one by themselves; serve does not."`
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
		if form.Secrets {
			tag += ` sep:"none"`
		}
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
