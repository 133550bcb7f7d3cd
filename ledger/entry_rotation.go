package ledger

import "github.com/go-json-experiment/json"

// The event types that change a chain's key.
const (
	typePlanned   = "key.rotation.planned"
	typeComplete  = "key.rotation.complete"
	typeEmergency = "key.rotation.emergency"
)

// A rotationPayload is the payload of any of the three rotation events.
type rotationPayload struct {
	OldKeyID      string `json:"old_key_id"`
	NewKeyID      string `json:"new_key_id"`
	Reason        string `json:"reason,omitempty"`
	IncidentID    string `json:"incident_id,omitempty"`
	EffectiveAt   string `json:"effective_at,omitempty"`
	Provenance    string `json:"key_provenance,omitempty"`  // of the new key
	NewEd25519Pub string `json:"new_ed25519_pub,omitempty"` // hex
	NewMLDSA65Pub string `json:"new_mldsa65_pub,omitempty"` // hex
}

// parseRotation reads the payload of a rotation event, which must name both keys.
func parseRotation(e *Entry) (rotationPayload, error) {
	var p rotationPayload
	if err := json.Unmarshal(e.Payload, &p); err != nil {
		return rotationPayload{}, entryFault("bad-rotation", "the payload of %s is not an object of strings", e.EventType)
	}
	if p.OldKeyID == "" || p.NewKeyID == "" {
		return rotationPayload{}, entryFault("bad-rotation",
			"the payload of %s lacks old_key_id or new_key_id", e.EventType)
	}
	return p, nil
}

func isRotation(eventType string) bool {
	return eventType == typePlanned || eventType == typeComplete || eventType == typeEmergency
}

// rotationOf returns the payload of a well-formed rotation event. For any other entry
// it returns the zero value.
func rotationOf(e *Entry) rotationPayload {
	if !isRotation(e.EventType) {
		return rotationPayload{}
	}
	p, err := parseRotation(e)
	if err != nil {
		return rotationPayload{}
	}
	return p
}
