package mcpwire

import (
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/go-json-experiment/json/jsontext"
)

// The official clients refuse a whole list for one value that is not as the specification has it, at any depth.
// This file has those shapes.

// shape returns a value without the parts that do not fit, or nil if it does not fit at all.
type shape func(value []byte) []byte

var (
	stringShape  = shapeOf(IsString)
	objectShape  = shapeOf(IsObject)
	numberShape  = shapeOf(isNumber)
	booleanShape = shapeOf(isBoolean)
	integerShape = shapeOf(isInteger)

	iconShape = objectWith(map[string]shape{
		"src":      stringShape,
		"mimeType": stringShape,
		"sizes":    listOf(stringShape),
		"theme":    oneOf("light", "dark"),
	}, "src")

	promptArgumentShape = objectWith(map[string]shape{
		"name":        stringShape,
		"title":       stringShape,
		"description": stringShape,
		"required":    booleanShape,
	}, "name")

	// annotationsShape has those of tools and those of resources.
	annotationsShape = objectWith(map[string]shape{
		"title":           stringShape,
		"readOnlyHint":    booleanShape,
		"destructiveHint": booleanShape,
		"idempotentHint":  booleanShape,
		"openWorldHint":   booleanShape,
		"audience":        listOf(oneOf("user", "assistant")),
		"priority":        shapeOf(isPriority),
		"lastModified":    shapeOf(isTimestamp),
	})

	inputSchemaShape = objectWith(map[string]shape{
		"type":       oneOf("object"),
		"properties": objectWith(map[string]shape{AnyMember: schemaOrAnything}),
		"required":   listOf(stringShape),
	})

	// itemShape is that of an item of any list.
	itemShape = objectWith(map[string]shape{
		"name":         stringShape,
		"title":        stringShape,
		"description":  stringShape,
		"mimeType":     stringShape,
		"size":         integerShape,
		"icons":        listOf(iconShape),
		"arguments":    listOf(promptArgumentShape),
		"inputSchema":  inputSchemaShape,
		"outputSchema": objectShape,
		"annotations":  annotationsShape,
		"execution":    objectWith(map[string]shape{"taskSupport": oneOf("required", "optional", "forbidden")}),
		"_meta":        objectShape,
	})

	taskShape = objectWith(map[string]shape{
		"taskId":        stringShape,
		"status":        oneOf("working", "input_required", "completed", "failed", "cancelled"),
		"statusMessage": stringShape,
		"createdAt":     stringShape,
		"lastUpdatedAt": stringShape,
		"ttl":           shapeOf(func(value []byte) bool { return isNumber(value) || IsNull(value) }),
		"pollInterval":  numberShape,
	}, "taskId", "status", "createdAt", "lastUpdatedAt", "ttl")
)

// ListedTask returns a task as it can stand in the result of tasks/list, or nil if it cannot.
func ListedTask(task []byte) []byte {
	if !isWithinLimits(task) {
		return nil
	}
	return taskShape(task)
}

func shapeOf(fits func(value []byte) bool) shape {
	return func(value []byte) []byte {
		if !fits(value) {
			return nil
		}
		return value
	}
}

func oneOf(texts ...string) shape {
	return shapeOf(func(value []byte) bool { return slices.Contains(texts, Unquote(value)) })
}

func listOf(item shape) shape {
	return func(value []byte) []byte {
		list, _ := EditList(value, func(value []byte) ([]byte, error) { return item(value), nil }) // nil if it is none
		return list
	}
}

// objectWith leaves other members as they are, unless it has a shape for AnyMember.
// Of two members with one name it keeps the first that fits.
func objectWith(members map[string]shape, required ...string) shape {
	return func(value []byte) []byte {
		if !IsObject(value) {
			return nil
		}
		object := []byte("{")
		has := map[string]bool{}
		forEachMember(value, func(name string, value []byte) {
			fit, isKnown := members[name]
			if !isKnown {
				fit = members[AnyMember]
			}
			if fit != nil {
				value = fit(value)
			}
			if value != nil && !has[name] {
				has[name] = true
				object = appendMember(object, name, value)
			}
		})
		if slices.ContainsFunc(required, func(name string) bool { return !has[name] }) {
			return nil
		}
		return append(object, '}')
	}
}

// appendMember adds to an object that is still open.
func appendMember(object []byte, name string, value []byte) []byte {
	if len(object) > len("{") {
		object = append(object, ',')
	}
	object = append(object, Quote(name)...)
	object = append(object, ':')
	return append(object, value...)
}

// schemaOrAnything keeps an argument whose schema is none.
func schemaOrAnything(value []byte) []byte {
	if IsObject(value) || isBoolean(value) {
		return value
	}
	return []byte("{}")
}

func isBoolean(value []byte) bool { return string(value) == "true" || string(value) == "false" }

func isInteger(value []byte) bool {
	_, err := strconv.ParseInt(string(value), 10, 64)
	return err == nil
}

func isPriority(value []byte) bool {
	priority, err := strconv.ParseFloat(string(value), 64)
	return err == nil && 0 <= priority && priority <= 1
}

// timestampForm is what time.Parse does not check of RFC 3339.
var timestampForm = regexp.MustCompile(`T\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]([01]\d|2[0-3]):[0-5]\d)$`)

func isTimestamp(value []byte) bool {
	text := Unquote(value)
	_, err := time.Parse(time.RFC3339, text)
	return err == nil && timestampForm.MatchString(text)
}

// isWithinLimits reports whether an item is not nested too deeply for its list, and has no number beyond a float64.
func isWithinLimits(item []byte) bool {
	const levelsAround = 3 // the response, its result and the list
	s := newScanner(item)
	for {
		token, err := s.ReadToken()
		if err != nil || s.StackDepth() > maxNesting-levelsAround {
			return false
		}
		if token.Kind() == jsontext.KindNumber {
			if _, err := strconv.ParseFloat(token.String(), 64); err != nil {
				return false
			}
		}
		if s.StackDepth() == 0 {
			return true
		}
	}
}
