// Go's runtime takes its random bytes from ProcessPrng in bcryptprimitives.dll, which Wine 8
// lacks. This stands in for that library, in the Wine prefix that .ci/wine makes.
#include <windows.h>

BOOLEAN NTAPI SystemFunction036(PVOID buffer, ULONG length); // RtlGenRandom, in advapi32

__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE buffer, SIZE_T length) {
	return length <= MAXDWORD && SystemFunction036(buffer, (ULONG)length);
}
