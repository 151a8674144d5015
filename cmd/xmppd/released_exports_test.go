package main

import (
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"reflect"
	"strings"
	"testing"
)

// addExports adds what the compiler lets another module see of the packages.
func (f facts) addExports(t *testing.T, packages ...string) {
	t.Helper()
	list := exec.CommandContext(t.Context(), "go", "list", "-trimpath", "-export", "-deps", "-f", "{{.ImportPath}} {{.Export}}")
	for _, name := range packages {
		list.Args = append(list.Args, "xmppd/"+name)
	}
	list.Env, list.Stderr = append(os.Environ(), "CGO_ENABLED=0"), t.Output()
	compiled := map[string]string{}
	for line := range strings.Lines(string(must(list.Output()))) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		compiled[path] = file
	}
	imports := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(compiled[path]) })
	for _, name := range packages {
		scope := must(imports.Import("xmppd/" + name)).Scope()
		for _, id := range scope.Names() {
			if object := scope.Lookup(id); object.Exported() {
				f.addObject("go "+name+"."+id, object)
			}
		}
	}
}

func (f facts) addObject(name string, object types.Object) {
	switch object := object.(type) {
	case *types.Const:
		f.add("%s is const %s = %s", name, spell(object.Type()), object.Val().ExactString())
	case *types.Var:
		f.add("%s is var %s", name, spell(object.Type()))
	case *types.Func:
		f.add("%s is %s", name, spell(object.Type()))
	case *types.TypeName:
		f.addType(name, object.Type())
	}
}

func (f facts) addType(name string, t types.Type) {
	kind := name + " is type " + spell(t)
	f.add("%s", kind)
	if types.Comparable(t) {
		f.add("%s is comparable", name)
	}
	switch under := t.Underlying().(type) {
	case *types.Struct:
		for i := range under.NumFields() {
			field := under.Field(i)
			if field.Exported() {
				f.add("%s.%s is field %s", name, field.Name(), spell(field.Type()))
			}
			if key, ok := reflect.StructTag(under.Tag(i)).Lookup("json"); ok { // as in report.json, and after --json
				f.add("%s.%s is %s in JSON", name, field.Name(), key)
			}
		}
	case *types.Interface:
		for method := range under.Methods() {
			f.add("%s needs %s", kind, method.Name()) // of whoever implements it
		}
	default:
		f.add("%s is based on %s", name, spell(under))
	}
	for receiver, t := range map[string]types.Type{"value": t, "pointer": types.NewPointer(t)} {
		for method := range types.NewMethodSet(t).Methods() {
			if method.Obj().Exported() {
				f.add("%s.%s is %s of a %s", name, method.Obj().Name(), spell(method.Type()), receiver)
			}
		}
	}
}

// spell leaves out what may change: the names of parameters, and where under internal/ a type lives.
func spell(t types.Type) string {
	if signature, ok := t.(*types.Signature); ok {
		text := "func"
		for p := range signature.TypeParams().TypeParams() {
			text += "[" + spell(p) + " " + spell(p.Constraint()) + "]"
		}
		if signature.Variadic() {
			text = "variadic " + text
		}
		return strings.TrimSuffix(text+spellAll(signature.Params())+" "+spellAll(signature.Results()), " ()")
	}
	if slice, ok := t.(*types.Slice); ok {
		return "[]" + spell(slice.Elem())
	}
	return types.TypeString(t, func(p *types.Package) string {
		if strings.HasPrefix(p.Path(), "xmppd/internal/") {
			return "internal"
		}
		return strings.TrimPrefix(p.Path(), "xmppd/")
	})
}

func spellAll(tuple *types.Tuple) string {
	var each []string
	for v := range tuple.Variables() {
		each = append(each, spell(v.Type()))
	}
	return "(" + strings.Join(each, ", ") + ")"
}
