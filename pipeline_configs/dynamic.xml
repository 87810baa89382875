<?xml version="1.0" encoding="UTF-8"?>
<!-- Real-time cine and perfusion: repetitions are solved together, in overlapping windows. -->
<configuration>
  <version>2</version>
  <stream>
    <gadget><classname>NoiseWhiteningGadget</classname></gadget>
    <gadget><classname>AcquisitionBufferGadget</classname></gadget>
    <gadget><classname>CoilCompressionGadget</classname></gadget>
    <gadget><classname>EspiritGadget</classname></gadget>
    <gadget>
      <classname>IterativeReconGadget</classname>
      <property name="temporal" value="repetition"/>
    </gadget>
    <gadget><classname>ImageOutputGadget</classname></gadget>
  </stream>
</configuration>
