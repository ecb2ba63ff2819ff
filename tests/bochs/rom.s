# A ROM that runs one static Linux program on a bare x86-64 PC, for scripts/checks/bochs.
#
# It stands in for both the BIOS and the kernel, so the program starts at once. It turns on AVX-512,
# loads the ELF file that is the first disk, and answers the few system calls of a program with
# one thread and no files. It has no handlers for exceptions, so any fault stops the emulator.
#
# The script defines SECTORS and RAM_END, and writes the program's one argument to the file `argument`.

        .intel_syntax noprefix

        # The map of the memory. It starts as zeros, and the program itself lies below the stack.
        PAGE_TABLES = 0x1000            # three levels, a page each
        HEAP_END    = 0x4000            # a variable: where brk has got to
        MAPS_END    = 0x4008            # a variable: where mmap has got to
        ROM         = 0xF0000           # as the script links it
        STACK_TOP   = 64 << 20
        FILE        = STACK_TOP         # a copy of the disk
        MAPS        = FILE + (32 << 20)
        HEAP        = MAPS + (16 << 20)

        DISK        = 0x1F0             # the first port of the ATA controller
        CONSOLE     = 0xE9              # Bochs prints what is written to this port
        POWER       = 0x8900            # and ends when "Shutdown" is written to this one

        .code16
start:  cli
        lgdt cs:[gdt_pointer - start]

        # Map the first GiB to itself, in pages of 2 MiB.
        mov dword ptr [PAGE_TABLES], PAGE_TABLES + 0x1000 + 3           # present, writable
        mov dword ptr [PAGE_TABLES + 0x1000], PAGE_TABLES + 0x2000 + 3
        mov di, PAGE_TABLES + 0x2000
        mov eax, 0x83                   # present, writable, large
1:      mov [di], eax
        add eax, 2 << 20
        add di, 8
        cmp di, PAGE_TABLES + 0x3000
        jne 1b

        mov eax, PAGE_TABLES
        mov cr3, eax
        mov eax, 0x40620                # OSXSAVE, OSXMMEXCPT, OSFXSR, PAE
        mov cr4, eax
        mov ecx, 0xC0000080             # EFER
        mov eax, 0x101                  # long mode, and the syscall instruction
        xor edx, edx
        wrmsr
        mov eax, 0x80000033             # paging, protection and the FPU
        mov cr0, eax
        .byte 0x66, 0xEA                # a far jump with a 32-bit offset
        .long long_mode
        .word 8

        .code64
long_mode:
        lidt [no_handlers]
        fninit
        # Enable the registers up to AVX-512's, as far as the CPU has them.
        mov eax, 0xD
        xor ecx, ecx
        cpuid
        and eax, 0xE7
        xor ecx, ecx
        xor edx, edx
        xsetbv

        mov ecx, 0xC0000082             # LSTAR: where a system call goes
        mov eax, offset system_call
        wrmsr
        mov ecx, 0xC0000081             # STAR: and with which code segment
        xor eax, eax
        mov edx, 8
        wrmsr
        mov qword ptr [HEAP_END], HEAP
        mov qword ptr [MAPS_END], MAPS

        # Read the disk. Bochs's own `optramimage` would scatter a file of this size.
        .macro tell register, value
        mov dx, DISK + \register
        mov al, \value
        out dx, al
        .endm
        mov edi, FILE
        xor ebx, ebx
1:      tell 6, 0xE0                    # the first disk, by sector number
        tell 2, 1                       # one sector
        tell 3, bl
        tell 4, bh
        tell 5, 0
        tell 7, 0x20                    # read
2:      in al, dx
        and al, 0x88
        cmp al, 0x08                    # not busy, and has data
        jne 2b
        mov dx, DISK
        mov ecx, 256
        rep insw
        inc ebx
        cmp ebx, SECTORS
        jne 1b

        # Copy each loadable segment to its address.
        mov rbx, [FILE + 32]            # e_phoff
        add rbx, FILE
        movzx ebp, word ptr [FILE + 56] # e_phnum
        mov r8, rbx
        mov r9d, ebp
1:      cmp dword ptr [r8], 1           # PT_LOAD
        jne 2f
        mov rsi, [r8 + 8]               # p_offset
        add rsi, FILE
        mov rdi, [r8 + 16]              # p_vaddr
        mov rcx, [r8 + 32]              # p_filesz
        rep movsb
2:      add r8, 56
        dec r9d
        jnz 1b

        # The stack that Linux gives a new program, from its end. Sixteen words keep it aligned.
        mov esp, STACK_TOP
        push 0
        push 0
        push 0                          # AT_NULL
        push offset start               # any 16 bytes will do for
        push 25                         # AT_RANDOM
        push 4096
        push 6                          # AT_PAGESZ
        push rbp
        push 5                          # AT_PHNUM
        push rbx
        push 3                          # AT_PHDR
        push 0                          # the end of the environment, which is empty
        push 0                          # the end of the arguments
        push offset argument
        push offset name
        push 2
        xor edx, edx
        jmp [FILE + 24]                 # e_entry

# The call's number is in rax and its way back in rcx. Only those and r11 may change, and the stack
# is the program's. The program runs in ring 0, so a jump returns to it.
system_call:
        .macro on number, label
        cmp eax, \number
        je \label
        .endm
        on 1, write
        on 7, succeed                   # poll
        on 9, mmap
        on 10, succeed                  # mprotect
        on 12, brk
        on 13, succeed                  # rt_sigaction
        on 158, arch_prctl
        on 202, succeed                 # futex, by which a panic wakes threads that are not there
        on 231, exit_group
        on 234, exit_group              # tgkill, by which the program aborts
        mov rax, -38                    # ENOSYS
        jmp rcx

succeed:
        xor eax, eax
        jmp rcx

# Every file descriptor is the console.
write:  xor r11d, r11d
1:      cmp r11, rdx
        je 2f
        mov al, [rsi + r11]
        out CONSOLE, al
        inc r11
        jmp 1b
2:      mov rax, rdx
        jmp rcx

# Nothing is ever given back, so what is handed out is still zero. When this runs out, malloc uses brk.
mmap:   mov rax, [MAPS_END]
        lea r11, [rax + rsi + 4095]
        and r11, -4096
        cmp r11, HEAP
        ja 1f
        mov [MAPS_END], r11
        jmp rcx
1:      mov rax, -12                    # ENOMEM
        jmp rcx

# The heap only grows, for the same reason.
brk:    cmp rdi, [HEAP_END]
        jb 1f
        cmp rdi, RAM_END
        ja 1f
        mov [HEAP_END], rdi
1:      mov rax, [HEAP_END]
        jmp rcx

# Only ARCH_SET_FS, which says where thread-local variables are.
arch_prctl:
        mov rax, -22                    # EINVAL
        cmp edi, 0x1002
        jne 1f
        mov r11, rcx
        mov rdi, rdx
        mov ecx, 0xC0000100             # FS_BASE, whose high half is zero in so small a memory
        mov eax, esi
        xor edx, edx
        wrmsr
        mov rdx, rdi
        mov edi, 0x1002
        mov rcx, r11
        xor eax, eax
1:      jmp rcx

exit_group:
        mov esi, offset shutdown
        mov ecx, 8
        mov dx, POWER
        rep outsb
        hlt

shutdown:
        .ascii "Shutdown"
name:   .asciz "guest"
argument:
        .incbin "argument"
        .byte 0

gdt:    .quad 0, 0x00209B0000000000     # nothing, and 64-bit code
gdt_pointer:
        .word 15
        .long gdt
no_handlers:
        .word 0
        .quad 0

        # The CPU starts 16 bytes before the end.
        .code16
        .org 0xFFF0
        ljmp ROM >> 4, 0
        .org 0x10000
