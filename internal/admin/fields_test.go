package admin

import (
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"xmppd/sysctl"
)

// A release is held to its description. This holds the code to that too, in the fields that no scenario fills.
func TestFieldsAreThoseDescribed(t *testing.T) {
	description, err := openapi3.NewLoader().LoadFromFile("openapi.yaml")
	if err != nil {
		t.Fatal(err)
	}
	for name, of := range map[string]reflect.Type{
		"Session": reflect.TypeFor[Session](), "WebhookBatch": reflect.TypeFor[batch](), "Account": reflect.TypeFor[accountSummary](),
		"AccountDetail": reflect.TypeFor[accountDetail](), "Status": reflect.TypeFor[Status](), "Host": reflect.TypeFor[sysctl.Report](),
		"Event": reflect.TypeFor[Event](),
	} {
		compareFields(t, name, of, description.Components.Schemas[name].Value)
	}
}

func compareFields(t *testing.T, at string, of reflect.Type, schema *openapi3.Schema) {
	for of.Kind() == reflect.Pointer || of.Kind() == reflect.Slice {
		of = of.Elem()
	}
	if schema.Items != nil {
		schema = schema.Items.Value
	}
	if of.Kind() != reflect.Struct {
		return
	}
	sent := jsonFields(of)
	for name, property := range schema.Properties {
		if field, ok := sent[name]; ok {
			compareFields(t, at+"."+name, field, property.Value)
		}
	}
	if has, described := slices.Sorted(maps.Keys(sent)), slices.Sorted(maps.Keys(schema.Properties)); !slices.Equal(has, described) {
		t.Errorf("%s has %v, and is described with %v", at, has, described)
	}
}

func jsonFields(of reflect.Type) map[string]reflect.Type {
	fields := map[string]reflect.Type{}
	for field := range of.Fields() {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); field.Anonymous {
			maps.Copy(fields, jsonFields(field.Type))
		} else if name != "" && name != "-" {
			fields[name] = field.Type
		}
	}
	return fields
}
