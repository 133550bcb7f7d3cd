package pkcs11

import "fmt"

// A status is a CK_RV other than CKR_OK.
type status uint

const (
	ckrSlotIDInvalid           status = 0x3
	ckrGeneralError            status = 0x5
	ckrFunctionFailed          status = 0x6
	ckrAttributeTypeInvalid    status = 0x12
	ckrAttributeValueInvalid   status = 0x13
	ckrActionProhibited        status = 0x1b
	ckrDeviceError             status = 0x30
	ckrDeviceMemory            status = 0x31
	ckrDeviceRemoved           status = 0x32
	ckrFunctionCanceled        status = 0x50
	ckrFunctionNotSupported    status = 0x54
	ckrKeyHandleInvalid        status = 0x60
	ckrKeyNotPermitted         status = 0x68
	ckrMechanismInvalid        status = 0x70
	ckrObjectHandleInvalid     status = 0x82
	ckrOperationActive         status = 0x90
	ckrOperationNotInitialized status = 0x91
	ckrPINIncorrect            status = 0xa0
	ckrPINInvalid              status = 0xa1
	ckrPINLenRange             status = 0xa2
	ckrPINExpired              status = 0xa3
	ckrPINLocked               status = 0xa4
	ckrSessionClosed           status = 0xb0
	ckrSessionCount            status = 0xb1
	ckrSessionHandleInvalid    status = 0xb3
	ckrSessionReadOnly         status = 0xb5
	ckrTemplateIncomplete      status = 0xd0
	ckrTemplateInconsistent    status = 0xd1
	ckrTokenNotPresent         status = 0xe0
	ckrTokenNotRecognized      status = 0xe1
	ckrWriteProtected          status = 0xe2
	ckrAlreadyLoggedIn         status = 0x100
	ckrNotLoggedIn             status = 0x101
	ckrPINNotInitialized       status = 0x102
	ckrCurveNotSupported       status = 0x140
	ckrBufferTooSmall          status = 0x150
	ckrAlreadyInitialized      status = 0x191
)

// statuses gives each status that keyturn knows its name, without CKR_, and its advice.
var statuses = [...]struct {
	status status
	name   string
	advice *advice
}{
	{ckrSlotIDInvalid, "SLOT_ID_INVALID", &adviceGone},
	{ckrGeneralError, "GENERAL_ERROR", &adviceFailed},
	{ckrFunctionFailed, "FUNCTION_FAILED", &adviceFailed},
	{ckrAttributeTypeInvalid, "ATTRIBUTE_TYPE_INVALID", &adviceFailed},
	{ckrAttributeValueInvalid, "ATTRIBUTE_VALUE_INVALID", &adviceFailed},
	{ckrActionProhibited, "ACTION_PROHIBITED", &adviceDenied},
	{ckrDeviceError, "DEVICE_ERROR", &adviceFailed},
	{ckrDeviceMemory, "DEVICE_MEMORY", &adviceFailed},
	{ckrDeviceRemoved, "DEVICE_REMOVED", &adviceGone},
	{ckrFunctionCanceled, "FUNCTION_CANCELED", &adviceCancelled},
	{ckrFunctionNotSupported, "FUNCTION_NOT_SUPPORTED", &adviceFailed},
	{ckrKeyHandleInvalid, "KEY_HANDLE_INVALID", &adviceMissing},
	{ckrKeyNotPermitted, "KEY_FUNCTION_NOT_PERMITTED", &adviceDenied},
	{ckrMechanismInvalid, "MECHANISM_INVALID", &adviceUnsupported},
	{ckrObjectHandleInvalid, "OBJECT_HANDLE_INVALID", &adviceMissing},
	{ckrOperationActive, "OPERATION_ACTIVE", &adviceFailed},
	{ckrOperationNotInitialized, "OPERATION_NOT_INITIALIZED", &adviceFailed},
	{ckrPINIncorrect, "PIN_INCORRECT", &adviceWrongPIN},
	{ckrPINInvalid, "PIN_INVALID", &adviceWrongPIN},
	{ckrPINLenRange, "PIN_LEN_RANGE", &adviceWrongPIN},
	{ckrPINExpired, "PIN_EXPIRED", &adviceLocked},
	{ckrPINLocked, "PIN_LOCKED", &adviceLocked},
	{ckrSessionClosed, "SESSION_CLOSED", &adviceGone},
	{ckrSessionCount, "SESSION_COUNT", &adviceBusy},
	{ckrSessionHandleInvalid, "SESSION_HANDLE_INVALID", &adviceGone},
	{ckrSessionReadOnly, "SESSION_READ_ONLY", &adviceDenied},
	{ckrTemplateIncomplete, "TEMPLATE_INCOMPLETE", &adviceFailed},
	{ckrTemplateInconsistent, "TEMPLATE_INCONSISTENT", &adviceFailed},
	{ckrTokenNotPresent, "TOKEN_NOT_PRESENT", &adviceGone},
	{ckrTokenNotRecognized, "TOKEN_NOT_RECOGNIZED", &adviceGone},
	{ckrWriteProtected, "TOKEN_WRITE_PROTECTED", &adviceDenied},
	{ckrNotLoggedIn, "USER_NOT_LOGGED_IN", &adviceDenied},
	{ckrPINNotInitialized, "USER_PIN_NOT_INITIALIZED", &adviceLocked},
	{ckrCurveNotSupported, "CURVE_NOT_SUPPORTED", &adviceUnsupported},
	{ckrBufferTooSmall, "BUFFER_TOO_SMALL", &adviceFailed},
}

func (s status) describe() (name string, a advice) {
	for _, known := range statuses {
		if known.status == s {
			return "CKR_" + known.name, *known.advice
		}
	}
	return fmt.Sprintf("PKCS#11 error %#x", uint(s)), adviceFailed
}

func (s status) Error() string {
	name, _ := s.describe()
	return name
}
