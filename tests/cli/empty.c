/* Linked in various ways, for `devalloc doctor` to examine. */
int main(void)
{
    return 0;
}
